#include "mutator/barrier.h"

#include "heap/object.h"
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

uintptr_t mtr_barrier_peek(const mtr_thread *self, const metro_handle *handle)
{
    uintptr_t word = metro_load_(handle);
    if (metro_is_indirect_(word)) {
        const metro_handle *const cell = mtr_root_cell(word);
        word = cell ? metro_load_(cell) : 0;
    }
    MTR_RACE_POINT(HANDLE_READ);
    if (self->phase & MTR_FOLLOW && MTR_RULE(FOLLOW_ON_READ))
        return stop_moving(word, MTR_RULE(CANCEL_ON_READ));
    return word;
}

void *mtr_barrier_get(mtr_thread *self, const metro_handle *handle)
{
    const uintptr_t object = mtr_barrier_peek(self, handle);
    if (!object)
        return NULL;
    if (self->phase & MTR_SHADE_NEW && MTR_RULE(NEW_ON_GET))
        shade(object);
    metro_slot_ *const top = metro_top_(&self->shared);
    mtr_thread_need_slots(self, top, 1);
    metro_push_(&self->shared, top, (const void *)object);
    return (void *)object;
}

void mtr_barrier_set(const mtr_thread *self, metro_handle *handle, const void *object)
{
    uintptr_t old = metro_load_(handle);
    if (metro_is_indirect_(old)) {
        metro_handle *const cell = mtr_root_cell(old);
        handle = cell ? cell : handle;
        old = metro_load_(handle);
    }
    MTR_RACE_POINT(HANDLE_READ);
    if (self->phase & MTR_SHADE_OLD && MTR_RULE(OLD_ON_SET))
        shade(old);
    if (self->phase & MTR_SHADE_NEW && MTR_RULE(NEW_ON_SET))
        shade((uintptr_t)object);
    MTR_RACE_POINT(SHADED);
    atomic_store_explicit(&handle->metro_word_, (uintptr_t)object, memory_order_release);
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
    mtr_thread *const self = mtr_enter();
    void *const object = mtr_barrier_get(self, handle);
    mtr_leave(self);
    return object;
}

void metro_handle_set(metro_handle *handle, const void *object)
{
    mtr_thread *const self = mtr_enter();
    mtr_barrier_set(self, handle, object);
    mtr_leave(self);
}

void *metro_handle_peek(const metro_handle *handle)
{
    return (void *)mtr_barrier_peek(mtr_self(), handle);
}
