/* Whether a pointer is held.
 *
 * Mostly it is in one of the thread's last few slots, or in the slot that its shadow hints at. A
 * longer search of the thread's scopes goes twice as far as it must, and leaves hints for all that
 * it passes, so such searches cost a constant for each pointer ever held.
 *
 * A search of other threads can miss a pointer that they move meanwhile. So before it accuses
 * anyone, a thread holds an inquiry: the others wait at the start of their next section, where they
 * can drop a pointer but not gain or move one, and it searches again. */
#include "heap/shadow.h"
#include "mutator/check/parts.h"
#include "mutator/fiber.h"
#include "mutator/handshake.h"
#include "mutator/pin.h"

#define RECENT_SLOTS 16U

/* A block's bytes. */
typedef struct extent {
    uintptr_t start;
    size_t bytes;
} extent;

static mtr_check_lock inquirer;

static extent extent_of(mtr_block block)
{
    return (extent){(uintptr_t)mtr_span_block(block.span, block.index), block.span->block_size};
}

static _Atomic uintptr_t *hint_of(extent block)
{
    return mtr_shadow_of(block.start + block.bytes - sizeof(uintptr_t));
}

static bool slot_holds(const metro_slot_ *slot, extent block)
{
    return (uintptr_t)atomic_load_explicit(slot, memory_order_relaxed) - block.start < block.bytes;
}

/* Whether `hint`, which may be any word, is a slot under `top` that holds the block. */
static bool hint_is_true(uintptr_t hint, const mtr_stack *stack, const metro_slot_ *top,
                         extent block)
{
    return hint >= (uintptr_t)stack->slots && hint < (uintptr_t)top &&
           slot_holds((const metro_slot_ *)hint, block);
}

/* The lowest slot is the last to be dropped. Nothing clears the shadow of a root's cell. */
static void leave_hint(mtr_thread *self, const metro_slot_ *slot, uintptr_t object)
{
    if (!mtr_in_heap(object) || mtr_block_at(object).span->size_class == MTR_CLASS_ROOT)
        return;
    const extent block = extent_of(mtr_block_at(object));
    if (!hint_is_true(mtr_read(hint_of(block)), self->stack, slot, block))
        mtr_write(hint_of(block), (uintptr_t)slot);
}

static bool is_held_nearby(mtr_thread *self, extent block)
{
    const metro_slot_ *const top = metro_top_(&self->shared);
    const size_t recent = mtr_min((size_t)(top - self->stack->slots), RECENT_SLOTS);
    for (size_t i = 1; i <= recent; i++)
        if (slot_holds(top - i, block))
            return true;
    return hint_is_true(mtr_read(hint_of(block)), self->stack, top, block);
}

void mtr_note_peeked(mtr_thread *self, uintptr_t object)
{
    if (mtr_in_heap(object))
        self->peeked[self->peek_count++ % MTR_PEEKS_REMEMBERED] = object;
}

/* A borrow with more peeks than are remembered may have peeked anything. */
static bool may_be_peeked(const mtr_thread *self, extent block)
{
    if (!mtr_borrow_depth(self))
        return false;
    if (self->peek_count > MTR_PEEKS_REMEMBERED)
        return true;
    for (size_t i = self->peek_count; i-- > 0;)
        if (self->peeked[i] - block.start < block.bytes)
            return true;
    return false;
}

static bool search_own(mtr_thread *self, extent block)
{
    const metro_slot_ *const top = metro_top_(&self->shared);
    size_t reach = (size_t)(top - self->stack->slots);
    size_t depth = 1;
    while (depth <= reach && !slot_holds(top - depth, block))
        depth++;
    MTR_RACE_POINT(SCOPES_SEARCHED);
    if (depth > reach)
        return false;
    reach = MTR_RULE(SEARCH_LEAVES_HINTS) ? mtr_min(reach, 2 * depth) : 0;
    for (const metro_slot_ *slot = top - reach; slot != top; slot++)
        leave_hint(self, slot, (uintptr_t)atomic_load_explicit(slot, memory_order_relaxed));
    return true;
}

static bool has_hinted_slot(const mtr_stack *stack, extent block)
{
    return hint_is_true(mtr_read(hint_of(block)), stack, mtr_stack_top(stack), block);
}

static bool has_any_slot(const mtr_stack *stack, extent block)
{
    const metro_slot_ *const top = mtr_stack_top(stack);
    for (const metro_slot_ *slot = stack->slots; slot != top; slot++) {
        if (slot_holds(slot, block)) {
            mtr_write(hint_of(block), (uintptr_t)slot);
            return true;
        }
        MTR_RACE_POINT(SLOT_SEARCHED);
    }
    return false;
}

static bool any_stack(bool (*has)(const mtr_stack *stack, extent block), extent block)
{
    for (const mtr_thread *thread = mtr_threads(); thread; thread = thread->next)
        if (has(&thread->own, block))
            return true;
    for (const mtr_stack *fiber = mtr_fibers(); fiber; fiber = fiber->next)
        if (has(fiber, block))
            return true;
    return false;
}

static bool search(mtr_block block)
{
    /* The section keeps the counts of pins from being freed. */
    mtr_thread *const self = mtr_enter();
    const extent bytes = extent_of(block);
    const bool is_held = mtr_is_pinned(block) || any_stack(has_hinted_slot, bytes) ||
                         search_own(self, bytes) || any_stack(has_any_slot, bytes);
    mtr_leave(self);
    return is_held;
}

void mtr_check_section(mtr_thread *self)
{
    mtr_debug_order();
    for (uint32_t rounds = 0;; mtr_check_pause(&rounds)) {
        /* Pairs with the inquiry: it sees us inside, or we see it. */
        atomic_exchange(&self->shared.inside, 1);
        const uintptr_t asking = atomic_load(&inquirer);
        if (!asking || asking == (uintptr_t)self || !MTR_RULE(INQUIRY_STOPS_SECTIONS))
            return;
        mtr_leave(self);
    }
}

static bool hold_inquiry(const mtr_thread *self, mtr_block block)
{
    mtr_check_take_lock(&inquirer, (uintptr_t)self);
    for (const mtr_thread *thread = mtr_threads(); thread; thread = thread->next)
        for (uint32_t rounds = 0;
             atomic_load(&thread->shared.inside) && MTR_RULE(INQUIRY_AWAITS_SECTIONS);)
            mtr_check_pause(&rounds);
    const bool is_held = search(block);
    mtr_check_unlock(&inquirer);
    return is_held;
}

void mtr_check_holders_after_fork(void)
{
    mtr_check_unlock(&inquirer);
}

bool mtr_is_held(const void *object)
{
    if (!mtr_in_heap((uintptr_t)object))
        return true;
    mtr_block block;
    if (!mtr_find_block((uintptr_t)object, &block))
        return false;
    mtr_thread *const self = mtr_self();
    return is_held_nearby(self, extent_of(block)) || may_be_peeked(self, extent_of(block)) ||
           search(block) || hold_inquiry(self, block);
}

void mtr_check_held(mtr_call call, const void *const *objects, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (!mtr_is_held(objects[i]))
            mtr_accuse(call, MTR_NOT_HELD_ADVICE, "it is given %s, which is no longer held",
                       mtr_name_object(objects[i]).text);
}

void mtr_check_aim(mtr_call call, const metro_slot_ *slot, const void *object)
{
    mtr_check_held(call, &object, 1);
    /* The local may be far under the top, and is aimed again and again. */
    leave_hint(mtr_self(), slot, (uintptr_t)object);
}
