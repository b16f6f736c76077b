/* Scopes under unusual flows of control: locals in loops, longjmp, and fibers that migrate. */
#include "soak/exercises.h"

#include <setjmp.h>
#include <ucontext.h>

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/common_interface_defs.h>
#endif
#ifdef __SANITIZE_THREAD__
#include <sanitizer/tsan_interface.h>
#endif

#define FIBERS 12
#define STACK_BYTES ((size_t)128 << 10)
#define FIBER_DEPTH 4

/* A stack to switch to, and what a sanitizer knows it by. */
typedef struct context {
    ucontext_t registers;
    const void *bottom;
    size_t size;
    void *tsan_fiber;
} context;

typedef struct fiber {
    _Atomic bool is_taken;
    bool is_finished;
    size_t last_actor;
    actor *runner;
    metro_fiber *scopes;
    context own;
    context home;
    _Alignas(64) char stack[STACK_BYTES];
} fiber;

static fiber fibers[FIBERS];

static void walk_with_local(actor *self)
{
    METRO_SCOPE;
    const uint64_t first = tap_random(&self->random);
    METRO_LOCAL(item, head, make_item(first));
    for (uint64_t i = 1; i <= 4; i++) {
        METRO_SCOPE;
        item *const fresh = make_item(first + i);
        metro_set(fresh->link, head);
        metro_aim(head, fresh);
    }
    uint64_t expected = first + 4;
    for (; head; metro_aim(head, metro_get(head->link)))
        check_item(head, expected--);
    CHECK(expected == first - 1);
}

static _Noreturn void jump_from_depth(actor *self, jmp_buf escape)
{
    METRO_SCOPE;
    random_item(self);
    metro_scope_open();
    shared_item(self);
    METRO_BORROW;
    longjmp(escape, 1);
}

static void catch_longjmp(actor *self)
{
    jmp_buf escape;
    const metro_scope scope = metro_scope_open();
    const item *const result = random_item(self);
    const uint64_t id = result->id;
    if (!setjmp(escape))
        jump_from_depth(self, escape);
    if (id % 2) {
        metro_scope_resume(scope);
        metro_scope_keep_after(1, (void *[]){random_item(self)}, 1);
    }
    metro_scope_return(scope, result);
    random_item(self);
    check_item(result, id);
    count_event(LONGJMP_CAUGHT);
}

static void arrive(context *from)
{
#ifdef __SANITIZE_ADDRESS__
    __sanitizer_finish_switch_fiber(NULL, &from->bottom, &from->size);
#endif
    (void)from;
}

static void swap(context *from, context *to)
{
#ifdef __SANITIZE_ADDRESS__
    __sanitizer_start_switch_fiber(NULL, to->bottom, to->size);
#endif
#ifdef __SANITIZE_THREAD__
    from->tsan_fiber = __tsan_get_current_fiber();
    __tsan_switch_to_fiber(to->tsan_fiber, 0);
#endif
    CHECK(swapcontext(&from->registers, &to->registers) == 0);
    arrive(to);
}

/* Every level holds an object while the fiber is parked, and hands another up. */
/* NOLINTNEXTLINE(misc-no-recursion) */
static item *descend(fiber *self, uint64_t id, int depth)
{
    METRO_SCOPE;
    METRO_LOCAL(item, held, shared_item(self->runner));
    const uint64_t held_id = held->id;
    const item *const mine = make_item(id);
    swap(&self->own, &self->home);
    check_item(held, held_id);
    metro_aim(held, depth ? descend(self, next_id(id), depth - 1) : make_item(next_id(id)));
    swap(&self->own, &self->home);
    check_item(held, next_id(id));
    check_item(mine, id);
    metro_return(make_item(id));
}

static void run_fiber(int index)
{
    fiber *const self = &fibers[index];
    arrive(&self->home);
    for (;;) {
        /* Outside any scope, so only metro_fiber_destroy lets go of the result. */
        const uint64_t id = tap_random(&self->runner->random);
        check_item(descend(self, id, FIBER_DEPTH), id);
        self->is_finished = true;
        swap(&self->own, &self->home);
    }
}

static void resume_fiber(actor *self)
{
    fiber *const next = &fibers[pick(self, FIBERS)];
    if (atomic_exchange(&next->is_taken, true))
        return;
    if (!next->scopes) {
        next->scopes = metro_fiber_create(pick(self, 2) ? 0 : 500);
        CHECK(next->scopes);
    } else if (next->last_actor != self->index) {
        count_event(FIBER_MIGRATED);
    }
    next->runner = self;
    next->last_actor = self->index;
    CHECK(!metro_fiber_switch(next->scopes));
    swap(&next->home, &next->own);
    CHECK(metro_fiber_switch(NULL) == next->scopes);
    if (next->is_finished) {
        metro_fiber_destroy(next->scopes);
        next->scopes = NULL;
        next->is_finished = false;
        count_event(FIBER_ENDED);
    }
    next->is_taken = false;
}

static void prepare(int index)
{
    context *const own = &fibers[index].own;
    CHECK(getcontext(&own->registers) == 0);
    own->bottom = own->registers.uc_stack.ss_sp = fibers[index].stack;
    own->size = own->registers.uc_stack.ss_size = STACK_BYTES;
    makecontext(&own->registers, (void (*)(void))run_fiber, 1, index);
#ifdef __SANITIZE_THREAD__
    own->tsan_fiber = __tsan_create_fiber(0);
#endif
}

static void begin(void)
{
    for (int i = 0; i < FIBERS; i++)
        prepare(i);
}

static void end(void)
{
    for (size_t i = 0; i < FIBERS; i++)
        metro_fiber_destroy(fibers[i].scopes);
}

const family control_family = {begin, end, {walk_with_local, catch_longjmp, resume_fiber}};
