/* Scopes and borrows, as exported functions. A scope is a position on its thread's stack of held
 * pointers; a metro_scope packs that, the position of the scope around it, and the borrow depth. */
#include "base/message.h"
#include "mutator/barrier.h"
#include "mutator/check/check.h"

#define POSITION_BITS 25
#define POSITION_MASK ((UINT64_C(1) << POSITION_BITS) - 1)
#define MAX_BORROW_DEPTH (UINT64_MAX >> 2 * POSITION_BITS)
_Static_assert(METRO_MAX_HELD < POSITION_MASK, "a position, plus one, fits its bits");

metro_scope metro_scope_open(void)
{
    mtr_thread *const self = mtr_self();
    const uint64_t outer =
        self->shared.base ? (uint64_t)(self->shared.base - self->stack->slots) + 1 : 0;
    const uint64_t borrows = mtr_borrow_depth(self);
    if (borrows > MAX_BORROW_DEPTH)
        mtr_die("borrows are nested too deeply; is a metro_borrow_end missing?");
    self->shared.base = metro_top_(&self->shared);
    return (borrows << POSITION_BITS | outer) << POSITION_BITS |
           (uint64_t)(self->shared.base - self->stack->slots);
}

static metro_slot_ *base_of(mtr_thread *self, metro_scope scope)
{
    const size_t position = scope & POSITION_MASK;
    if (position > (size_t)(metro_top_(&self->shared) - self->stack->slots))
        mtr_die("the scope being closed or resumed is not open in this thread");
    return self->stack->slots + position;
}

static void end_inner_borrows(const mtr_thread *self, metro_scope scope)
{
    const uint32_t borrows = (uint32_t)mtr_min(scope >> 2 * POSITION_BITS, mtr_borrow_depth(self));
    metro_inline_unborrow_(&borrows);
}

static void resume_outer(mtr_thread *self, metro_scope scope)
{
    const uint64_t outer = scope >> POSITION_BITS & POSITION_MASK;
    self->shared.base = outer ? self->stack->slots + outer - 1 : NULL;
    end_inner_borrows(self, scope);
}

void metro_scope_resume(metro_scope scope)
{
    mtr_debug_order();
    mtr_thread *const self = mtr_self();
    self->shared.base = base_of(self, scope);
    end_inner_borrows(self, scope);
}

void metro_scope_close(metro_scope scope)
{
    mtr_debug_order();
    mtr_thread *const self = mtr_self();
    metro_cut_(&self->shared, base_of(self, scope));
    resume_outer(self, scope);
}

/* Makes `objects` all that is held from `base` up, and ends the section. */
static void hold_from(mtr_thread *self, metro_slot_ *base, const void *const *objects, size_t count)
{
    mtr_thread_need_slots(self, base, count);
    /* Every barrier comes first, since one object's new slot may be another's old one. */
    const bool barriers_first = MTR_RULE(BARRIERS_BEFORE_SLOTS);
    const bool has_barrier = self->phase & (MTR_CANCEL | MTR_SHADE_NEW);
    for (size_t i = 0; i < count && barriers_first && has_barrier; i++)
        mtr_barrier_hold(self, objects[i]);
    for (size_t i = 0; i < count; i++) {
        if (!barriers_first)
            mtr_barrier_hold(self, objects[i]);
        metro_fill_(base + i, objects[i]);
    }
    metro_cut_(&self->shared, base + count);
    mtr_leave(self);
}

void *metro_scope_return(metro_scope scope, const void *object)
{
    MTR_CHECK_HELD("metro_return", object);
    mtr_thread *const self = mtr_enter();
    hold_from(self, base_of(self, scope), &object, object != NULL);
    resume_outer(self, scope);
    return metro_unconst_(object);
}

void *metro_scope_keep(const void *const *objects, size_t count)
{
    if (mtr_debugging(MTR_DEBUG_CHECK))
        mtr_check_held(MTR_CALL("metro_keep or metro_return"), objects, count);
    mtr_thread *const self = mtr_enter();
    hold_from(self, self->shared.base ? self->shared.base : self->stack->slots, objects, count);
    return count ? metro_unconst_(objects[0]) : NULL;
}

void metro_scope_keep_after(size_t kept, void *const *objects, size_t count)
{
    if (mtr_debugging(MTR_DEBUG_CHECK))
        mtr_check_held(MTR_CALL("metro_scope_keep_after"), (const void *const *)objects, count);
    mtr_thread *const self = mtr_enter();
    metro_slot_ *const base = self->shared.base ? self->shared.base : self->stack->slots;
    if (kept > (size_t)(metro_top_(&self->shared) - base))
        mtr_die("metro_scope_keep_after: the scope holds fewer than %zu pointers", kept);
    hold_from(self, base + kept, (const void *const *)objects, count);
}

void *metro_scope_hold(const void *object)
{
    MTR_CHECK_HELD("metro_hold", object);
    mtr_thread *const self = mtr_enter();
    hold_from(self, metro_top_(&self->shared), &object, 1);
    return metro_unconst_(object);
}

metro_local *metro_local_add(const void *object)
{
    MTR_CHECK_HELD("METRO_LOCAL", object);
    mtr_thread *const self = mtr_enter();
    metro_slot_ *const slot = metro_top_(&self->shared);
    hold_from(self, slot, &object, 1);
    self->shared.base = slot + 1;
    return (metro_local *)(uintptr_t)slot;
}

void metro_local_set(metro_local *local, const void *object)
{
    if (mtr_debugging(MTR_DEBUG_CHECK))
        mtr_check_aim(MTR_CALL("metro_aim"), (const metro_slot_ *)(uintptr_t)local, object);
    metro_slot_ *const slot = (metro_slot_ *)(uintptr_t)local;
    mtr_thread *const self = mtr_enter();
    if ((uintptr_t)slot < (uintptr_t)self->stack->slots ||
        (uintptr_t)slot >= (uintptr_t)metro_top_(&self->shared))
        mtr_die("the scope of the local being aimed is not open in this thread");
    mtr_barrier_hold(self, object);
    metro_fill_(slot, object);
    mtr_leave(self);
}

void metro_borrow_begin(void)
{
    mtr_thread *const self = mtr_enter();
    if (!mtr_borrow_depth(self))
        self->peek_count = 0;
    atomic_store_explicit(&self->shared.borrows, mtr_borrow_depth(self) + 1, memory_order_relaxed);
    mtr_leave(self);
}

void metro_borrow_end(void)
{
    mtr_debug_order();
    const uint32_t depth = mtr_borrow_depth(mtr_self());
    if (!depth)
        mtr_die("metro_borrow_end with no borrow begun in this thread");
    metro_inline_unborrow_(&(uint32_t){depth - 1});
}
