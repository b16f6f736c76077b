#include "base/clock.h"
#include "base/event.h"
#include "heap/shadow.h"
#include "mutator/check/parts.h"
#include "mutator/handshake.h"

#define ROUNDS_OF_SPINNING 200
#define PAUSE_NS (20 * MTR_US)

typedef struct allocation {
    mtr_call call;
    const metro_type *type;
    bool in_borrow;
} allocation;

/* By the call that is about to start the heap, kept until the option is known. */
static _Thread_local allocation first_mistake;

bool mtr_check_try_lock(mtr_check_lock *lock, uintptr_t word)
{
    return atomic_compare_exchange_strong(lock, &(uintptr_t){0}, word);
}

void mtr_check_take_lock(mtr_check_lock *lock, uintptr_t word)
{
    for (uint32_t rounds = 0; !mtr_check_try_lock(lock, word);)
        mtr_check_pause(&rounds);
}

void mtr_check_unlock(mtr_check_lock *lock)
{
    atomic_store_explicit(lock, 0, memory_order_release);
}

void mtr_check_pause(uint32_t *rounds)
{
    static mtr_event never_raised;
    MTR_RACE_POINT(CHECK_WAITS);
    if (++*rounds > ROUNDS_OF_SPINNING)
        mtr_event_wait(&never_raised, 0, mtr_now_ns() + PAUSE_NS);
}

static void refuse_allocation(mtr_call call, const metro_type *type, bool in_borrow)
{
    if (!mtr_debugging(MTR_DEBUG_CHECK)) {
        if (!first_mistake.call.name && mtr_debugging(MTR_DEBUG_UNDECIDED))
            first_mistake = (allocation){call, type, in_borrow};
        return;
    }
    mtr_accuse(call,
               in_borrow ? "An allocation may wait for the collector, which cannot get past a "
                           "borrow. End the borrow first, and metro_hold what is still needed."
                         : "The object would be held until the thread exits. Put METRO_SCOPE in "
                           "this function, or in one that calls it.",
               "%s%s %s", type ? "it allocates an object of type " : "it may allocate, and is",
               type && type->name ? type->name : "",
               in_borrow ? "inside a METRO_BORROW" : "with no scope open");
}

void mtr_check_new(mtr_call call, const metro_type *type, const void *source)
{
    const mtr_thread *const self = mtr_self();
    if (mtr_debugging(MTR_DEBUG_CHECK))
        mtr_check_held(call, &source, 1);
    if (!self->shared.base || mtr_borrow_depth(self))
        refuse_allocation(call, type ? type : metro_object_type(source), mtr_borrow_depth(self));
}

void mtr_check_may_allocate(mtr_call call, const void *const *objects, size_t count)
{
    if (mtr_debugging(MTR_DEBUG_CHECK))
        mtr_check_held(call, objects, count);
    if (atomic_load_explicit(&metro_self_->borrows, memory_order_relaxed))
        refuse_allocation(call, NULL, true);
}

int mtr_check_start(bool check)
{
    mtr_debug_start(check, mtr_heap.base, mtr_heap.size);
    if (check && first_mistake.call.name)
        refuse_allocation(first_mistake.call, first_mistake.type, first_mistake.in_borrow);
    first_mistake.call.name = NULL;
    return check ? mtr_shadow_create() : 0;
}

void mtr_check_stop(void)
{
    mtr_debug_stop(mtr_heap.base, mtr_heap.size, mtr_heap_open_bytes());
    mtr_check_forget_roots();
    mtr_shadow_destroy();
}

void mtr_check_after_fork(void)
{
    if (!mtr_debugging(MTR_DEBUG_CHECK))
        return;
    mtr_check_holders_after_fork();
    mtr_check_handles_after_fork();
    mtr_check_roots_after_fork();
}
