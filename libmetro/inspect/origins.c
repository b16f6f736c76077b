/* Where a walk starts. Roots, pins and other threads' scopes can go at any moment, so each slice of
 * them is read with the collector's turn: nothing is then freed or moved before the walk holds it.
 *
 * Each kind of origin is walked to its end before the next, so that a path starts at the most
 * lasting one. */
#include "inspect/walk.h"
#include "mutator/barrier.h"
#include "mutator/fiber.h"
#include "mutator/pin.h"
#include "mutator/root.h"

typedef void block_reader(mtr_walk *walk, mtr_thread *self, mtr_block block);

static mtr_link origin(metro_origin kind, uintptr_t which)
{
    return (mtr_link){which, MTR_LINK_ORIGIN + kind};
}

static void read_spans(mtr_walk *walk, const mtr_bitset *spans, block_reader *read)
{
    uint32_t id = 0;
    uint32_t index = 0;
    for (mtr_thread *self; id != MTR_BITSET_NONE && (self = mtr_walk_enter(walk, true));) {
        /* The span may have died since the last slice. */
        const uint32_t next = mtr_bitset_next(spans, id);
        index = next == id ? index : 0;
        id = next;
        if (id != MTR_BITSET_NONE) {
            mtr_span *const span = &mtr_heap.spans[id];
            for (uint32_t n = 0; n < MTR_WALK_SLICE && index < span->block_count; n++)
                read(walk, self, (mtr_block){span, index++});
            if (index >= span->block_count) {
                id++;
                index = 0;
            }
        }
        mtr_walk_leave(self, true);
    }
}

/* The cell of a finalizer has no owner. */
static void read_cell(mtr_walk *walk, mtr_thread *self, mtr_block block, metro_origin kind)
{
    if (atomic_load(mtr_header(block)) != (uintptr_t)&mtr_root_type)
        return;
    const mtr_root *const cell = (const void *)mtr_span_block(block.span, block.index);
    const uintptr_t value = mtr_barrier_peek(self, &cell->value);
    /* The owner is written before any value. */
    if (value && (kind == METRO_ORIGIN_ROOT) == (cell->owner != NULL))
        mtr_walk_reach(walk, self, value, origin(kind, (uintptr_t)cell->owner));
}

static void read_root(mtr_walk *walk, mtr_thread *self, mtr_block block)
{
    read_cell(walk, self, block, METRO_ORIGIN_ROOT);
}

static void read_finalizer(mtr_walk *walk, mtr_thread *self, mtr_block block)
{
    read_cell(walk, self, block, METRO_ORIGIN_FINALIZER);
}

static void read_queue(mtr_walk *walk)
{
    mtr_thread *const self = mtr_walk_enter(walk, false);
    if (!self)
        return;
    mtr_walk_reach(walk, self, mtr_barrier_peek(self, &mtr_heap.finalizer_queue),
                   origin(METRO_ORIGIN_FINALIZER, 0));
    mtr_walk_leave(self, false);
}

static void read_pin(mtr_walk *walk, mtr_thread *self, mtr_block block)
{
    if (mtr_is_pinned(block))
        mtr_walk_reach(walk, self, (uintptr_t)mtr_span_block(block.span, block.index),
                       origin(METRO_ORIGIN_PIN, 0));
}

static bool is_goal(const mtr_walk *walk, uintptr_t word)
{
    const mtr_block block = mtr_in_heap(word) ? mtr_block_at(word) : (mtr_block){0};
    return block.span && (uintptr_t)mtr_span_block(block.span, block.index) == walk->goal;
}

static void read_stack(mtr_walk *walk, const mtr_stack *stack, mtr_link link, bool but_the_goal)
{
    size_t position = 0;
    size_t end = SIZE_MAX;
    for (mtr_thread *self; position < end && (self = mtr_walk_enter(walk, true));) {
        end = mtr_min(end, (size_t)(mtr_stack_top(stack) - stack->slots));
        for (uint32_t n = 0; n < MTR_WALK_SLICE && position < end; n++) {
            const uintptr_t word =
                (uintptr_t)atomic_load_explicit(&stack->slots[position++], memory_order_acquire);
            MTR_RACE_POINT(SLOT_WALKED);
            if (!but_the_goal || !is_goal(walk, word))
                mtr_walk_reach(walk, self, word, link);
        }
        mtr_walk_leave(self, true);
    }
}

static void read_scopes(mtr_walk *walk, const mtr_stack *caller)
{
    for (const mtr_thread *thread = mtr_threads(); thread; thread = thread->next)
        if (&thread->own != caller)
            read_stack(walk, &thread->own, origin(METRO_ORIGIN_THREAD, atomic_load(&thread->id)),
                       false);
    for (const mtr_stack *fiber = mtr_fibers(); fiber; fiber = fiber->next)
        if (fiber != caller && !atomic_load(&fiber->is_a_walk))
            read_stack(walk, fiber, origin(METRO_ORIGIN_FIBER, (uintptr_t)fiber), false);
}

void mtr_walk_origins(mtr_walk *walk, const metro_fiber *caller)
{
    read_spans(walk, &mtr_heap.root_spans, read_root);
    mtr_walk_drain(walk);
    read_spans(walk, &mtr_heap.pin_spans, read_pin);
    mtr_walk_drain(walk);
    read_queue(walk);
    read_spans(walk, &mtr_heap.root_spans, read_finalizer);
    mtr_walk_drain(walk);
    read_scopes(walk, caller);
    mtr_walk_drain(walk);
    read_stack(walk, caller, origin(METRO_ORIGIN_CALLER, 0), true);
    mtr_walk_drain(walk);

    mtr_thread *const self = mtr_walk_enter(walk, false);
    if (!self)
        return;
    mtr_walk_reach(walk, self, walk->goal, origin(METRO_ORIGIN_CALLER, 0));
    mtr_walk_leave(self, false);
}
