/* Scope stacks for fibers, and the other way to leave a thread behind: fork. */
#include "api/common.h"

#include <pthread.h>
#include <sys/wait.h>
#include <ucontext.h>
#include <unistd.h>

#define TURNS 40

static metro_fiber *fiber;
static ucontext_t fiber_context;
static ucontext_t thread_context;
static bool is_finished;

/* Its scopes stay open while it goes from thread to thread. */
static void fiber_main(void)
{
    METRO_SCOPE;
    METRO_LOCAL(node, list, NULL);
    for (long turn = 1; turn <= TURNS; turn++) {
        METRO_SCOPE;
        node *const head = new_node(turn);
        swapcontext(&fiber_context, &thread_context);
        metro_set(head->next, list);
        metro_aim(list, head);
    }
    check_list(&list->next, TURNS - 1);
    is_finished = true;
}

static void resume(size_t index)
{
    (void)index;
    METRO_SCOPE;
    const node *const own = new_node(-1);
    CHECK(!metro_fiber_switch(fiber));
    swapcontext(&thread_context, &fiber_context);
    CHECK(metro_fiber_switch(NULL) == fiber);
    metro_collect();
    CHECK_CMP(own->value, ==, -1);
}

static void moves_between_threads(void)
{
    static char stack[256 << 10];
    if (TAP_SANITIZED)
        tap_skip("sanitizers do not follow coroutines");
    START(.stress = true);
    fiber = metro_fiber_create(0);
    getcontext(&fiber_context);
    fiber_context.uc_stack = (stack_t){.ss_sp = stack, .ss_size = sizeof stack};
    fiber_context.uc_link = &thread_context;
    makecontext(&fiber_context, fiber_main, 0);
    for (int turn = 0; !is_finished; turn++)
        turn % 2 ? resume(0) : run_threads(1, resume);
    CHECK_CMP(live_objects(), ==, 0);
}

static void many_hold_until_destroyed(void)
{
    static metro_fiber *fibers[70000];
    static node *held[COUNT_OF(fibers)];
    /* More than the kernel's default limit on mappings. */
    const size_t count = SCALED(COUNT_OF(fibers), 500);
    for (size_t i = 0; i < count; i++) {
        CHECK((fibers[i] = metro_fiber_create(10)));
        metro_fiber_switch(fibers[i]);
        metro_scope_open();
        held[i] = new_node((long)i);
    }
    metro_fiber_switch(NULL);
    CHECK_CMP(live_objects(), ==, count);
    for (size_t i = 0; i < count; i++) {
        CHECK_CMP(held[i]->value, ==, i);
        metro_fiber_destroy(fibers[i]);
    }
    CHECK_CMP(live_objects(), ==, 0);
    CHECK(metro_fiber_create(10) == fibers[count - 1]);
}

static void exit_on_the_fiber(size_t index)
{
    (void)index;
    metro_fiber_switch(fiber);
    metro_scope_open();
    CHECK(new_node(1));
}

static void outlives_a_thread_and_a_heap(void)
{
    fiber = metro_fiber_create(0);
    run_threads(1, exit_on_the_fiber);
    CHECK_CMP(live_objects(), ==, 1);
    metro_shutdown();
    exit_on_the_fiber(0);
    CHECK_CMP(live_objects(), ==, 1);
    metro_fiber_destroy(metro_fiber_switch(NULL));
    CHECK_FAILS(metro_fiber_create(METRO_MAX_HELD + 1), NULL, EINVAL);
}

static void overflow(void)
{
    metro_fiber_switch(metro_fiber_create(100));
    METRO_SCOPE;
    for (;;)
        new_node(1);
}

static void two_threads_on_one(void)
{
    metro_fiber_switch(fiber = metro_fiber_create(0));
    run_threads(1, exit_on_the_fiber);
}

static void switch_in_a_borrow(void)
{
    METRO_BORROW;
    metro_fiber_switch(metro_fiber_create(0));
}

static void destroy_the_current(void)
{
    metro_fiber_switch(fiber = metro_fiber_create(0));
    metro_fiber_destroy(fiber);
}

static void switch_to_a_destroyed(void)
{
    metro_fiber_destroy(fiber = metro_fiber_create(0));
    metro_fiber_switch(fiber);
}

static node_handle lists[3];
static _Atomic bool is_over;

static void go_on_in_the_child(void)
{
    alarm(60);
    const uint64_t cycles = stats().cycles;
    check_list(&lists[0], 1000);
    for (int i = 0; i < 300; i++) {
        METRO_SCOPE;
        CHECK(metro_new_bytes(100 * KIB));
    }
    check_list(&lists[0], 1000);
    CHECK(stats().cycles > cycles && stats().threads == 1 && collector_thread());
}

static void fork_or_allocate(size_t index)
{
    while (index && !is_over) {
        METRO_SCOPE;
        build_list(&lists[index], 100);
        CHECK(metro_new_bytes(200 * KIB));
    }
    for (int i = 0; !index && i < 12; i++) {
        const pid_t child = fork();
        if (child == 0) {
            CHECK(!collector_thread());
            go_on_in_the_child();
            _exit(0);
        }
        int status;
        CHECK(waitpid(child, &status, 0) == child && status == 0);
    }
    is_over = true;
}

static void fork_with_threads_running(void)
{
    if (TAP_SANITIZED || tap_is_emulated())
        tap_skip("a sanitizer or qemu may not start a thread after such a fork");
    for (int schedule = METRO_SCHEDULE_TIME; schedule <= METRO_SCHEDULE_PROPORTIONAL; schedule++) {
        START(.heap_limit = 8 * MIB, .schedule = schedule,
              .stress = schedule == METRO_SCHEDULE_CONCURRENT);
        CHECK(metro_root_add_array(lists, 3) == 0);
        build_list(&lists[0], 1000);
        is_over = false;
        run_threads(3, fork_or_allocate);
        metro_shutdown();
    }
}

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    tap_case("a fiber moves between threads", moves_between_threads);
    tap_case("many fibers hold objects until they are destroyed", many_hold_until_destroyed);
    tap_case("a fiber outlives its thread, and the heap", outlives_a_thread_and_a_heap);
    tap_case_aborts("a fiber holds too much", overflow, "a fiber holds more than");
    tap_case_aborts("two threads are on one fiber", two_threads_on_one, "another thread is on");
    tap_case_aborts("a switch in a borrow", switch_in_a_borrow, "inside a METRO_BORROW");
    tap_case_aborts("the current fiber is destroyed", destroy_the_current, "switch away");
    tap_case_aborts("a switch to a destroyed fiber", switch_to_a_destroyed, "has been destroyed");
    tap_case("a child of fork goes on collecting", fork_with_threads_running);
    return tap_end();
}
