#include "mutator/barrier.h"

#include "heap/object.h"
#include "mutator/check/check.h"
#include "mutator/root.h"

static uintptr_t stop_moving(uintptr_t address, bool cancel)
{
    if (!mtr_in_heap(address))
        return address;
    const mtr_block block = mtr_block_at(address);
    return mtr_is_moving(block.span) ? mtr_follow(block, address, cancel) : address;
}

static void shade(uintptr_t address)
{
    if (!mtr_in_heap(address))
        return;
    mtr_block block = mtr_block_at(address);
    if (mtr_is_moving(block.span) && MTR_RULE(SHADE_THE_COPY))
        block = mtr_block_at(mtr_follow(block, address, false));
    if (!mtr_is_black(block))
        mtr_make_grey(block);
}

static uintptr_t read_through(const mtr_thread *self, uintptr_t word)
{
    MTR_RACE_POINT(HANDLE_READ);
    if (self->phase & MTR_FOLLOW && MTR_RULE(FOLLOW_ON_READ))
        return stop_moving(word, MTR_RULE(CANCEL_ON_READ));
    return word;
}

uintptr_t mtr_barrier_peek(const mtr_thread *self, const metro_handle *handle)
{
    uintptr_t word = metro_load_(handle);
    if (metro_is_indirect_(word)) {
        const metro_handle *const cell = mtr_root_cell(word);
        word = cell ? metro_load_(cell) : 0;
    }
    return read_through(self, word);
}

void *mtr_barrier_take(mtr_thread *self, uintptr_t object)
{
    if (!object || object & METRO_INT_BIT_)
        return (void *)object;
    if (self->phase & MTR_SHADE_NEW && MTR_RULE(NEW_ON_GET))
        shade(object);
    metro_slot_ *const top = metro_top_(&self->shared);
    mtr_thread_need_slots(self, top, 1);
    metro_push_(&self->shared, top, (const void *)object);
    return (void *)object;
}

void *mtr_barrier_get(mtr_thread *self, const metro_handle *handle)
{
    return mtr_barrier_take(self, mtr_barrier_peek(self, handle));
}

/* A root's cell, or else the handle itself. */
static metro_handle *place_of(metro_handle *handle)
{
    const uintptr_t word = metro_load_(handle);
    metro_handle *const cell = metro_is_indirect_(word) ? mtr_root_cell(word) : NULL;
    return cell ? cell : handle;
}

/* Before the store, so that whoever sees the store also finds both grey. */
static void shade_for_store(const mtr_thread *self, uintptr_t old, uintptr_t object)
{
    if (self->phase & MTR_SHADE_OLD && MTR_RULE(OLD_ON_SET))
        shade(old);
    if (self->phase & MTR_SHADE_NEW && MTR_RULE(NEW_ON_SET))
        shade(object);
    MTR_RACE_POINT(SHADED);
}

void mtr_barrier_set(const mtr_thread *self, metro_handle *handle, const void *object)
{
    handle = place_of(handle);
    const uintptr_t old = metro_load_(handle);
    MTR_RACE_POINT(HANDLE_READ);
    shade_for_store(self, old, (uintptr_t)object);
    atomic_store_explicit(&handle->metro_word_, (uintptr_t)object, memory_order_release);
}

uintptr_t mtr_barrier_swap_if(const mtr_thread *self, metro_handle *handle, uintptr_t expected,
                              uintptr_t desired)
{
    handle = place_of(handle);
    /* The word also changes when the collector repoints it, which is no reason to fail. */
    for (uintptr_t word = metro_load_(handle);;) {
        const uintptr_t found = metro_is_indirect_(word) ? 0 : read_through(self, word);
        if (found != expected)
            return found;
        shade_for_store(self, found, desired);
        if (atomic_compare_exchange_strong(&handle->metro_word_, &word, desired))
            return found;
        if (!MTR_RULE(SWAP_SURVIVES_REPOINT))
            return word;
    }
}

void mtr_barrier_hold(const mtr_thread *self, const void *object)
{
    if (self->phase & MTR_CANCEL && MTR_RULE(CANCEL_ON_HOLD))
        stop_moving((uintptr_t)object, true);
    if (self->phase & MTR_SHADE_NEW && MTR_RULE(NEW_ON_HOLD))
        shade((uintptr_t)object);
}

void *metro_handle_get(const metro_handle *handle)
{
    if (mtr_debugging(MTR_DEBUG_CALLS))
        return mtr_checked_get(MTR_CALL("metro_get"), handle);
    mtr_thread *const self = mtr_enter();
    void *const object = mtr_barrier_get(self, handle);
    mtr_leave(self);
    return object;
}

void metro_handle_set(metro_handle *handle, const void *object)
{
    if (mtr_debugging(MTR_DEBUG_CALLS)) {
        mtr_checked_set(MTR_CALL("metro_set"), handle, object);
        return;
    }
    mtr_thread *const self = mtr_enter();
    mtr_barrier_set(self, handle, object);
    mtr_leave(self);
}

void *metro_handle_peek(const metro_handle *handle)
{
    if (mtr_debugging(MTR_DEBUG_CALLS))
        return mtr_checked_peek(MTR_CALL("metro_peek"), handle);
    return (void *)mtr_barrier_peek(mtr_self(), handle);
}

bool metro_handle_compare_and_swap(metro_handle *handle, const void *expected, const void *desired)
{
    if (mtr_debugging(MTR_DEBUG_CALLS))
        return mtr_checked_swap_if(MTR_CALL("metro_compare_and_swap"), handle, expected, desired);
    mtr_thread *const self = mtr_enter();
    const uintptr_t found =
        mtr_barrier_swap_if(self, handle, (uintptr_t)expected, (uintptr_t)desired);
    mtr_leave(self);
    return found == (uintptr_t)expected;
}

void *metro_handle_exchange(metro_handle *handle, const void *object)
{
    if (mtr_debugging(MTR_DEBUG_CALLS))
        return mtr_checked_exchange(MTR_CALL("metro_exchange"), handle, object);
    /* A section for each try, so that a contended handle does not hold up a handshake. */
    for (;;) {
        mtr_thread *const self = mtr_enter();
        const uintptr_t old = mtr_barrier_peek(self, handle);
        const bool is_done = mtr_barrier_swap_if(self, handle, old, (uintptr_t)object) == old;
        if (is_done)
            mtr_barrier_take(self, old);
        mtr_leave(self);
        if (is_done)
            return (void *)old;
    }
}
