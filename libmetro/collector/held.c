#include "collector/held.h"

#include "base/rules.h"
#include "heap/span.h"
#include "mutator/fiber.h"
#include "mutator/pin.h"

#define HOLDER_COST 8

typedef void visitor(uintptr_t object);

void mtr_held_start(mtr_held_walk *walk)
{
    *walk = (mtr_held_walk){.thread = mtr_threads(), .fiber = mtr_fibers(), .end = SIZE_MAX};
}

static void finish_holder(mtr_held_walk *walk, int64_t *budget)
{
    walk->cost += walk->position + HOLDER_COST;
    walk->position = 0;
    walk->end = SIZE_MAX;
    *budget -= HOLDER_COST;
}

/* True at its end. */
static bool walk_stack(mtr_held_walk *walk, const mtr_stack *stack, int64_t *budget, visitor *visit)
{
    /* The acquire pairs with metro_fill_. A slot may be dropped after the top is read, but what it
     * had is not freed before this cycle's sweep. */
    walk->end = mtr_min(walk->end, (size_t)(mtr_stack_top(stack) - stack->slots));
    for (; walk->position<walk->end && * budget> 0; walk->position++, --*budget) {
        const uintptr_t object =
            (uintptr_t)atomic_load_explicit(&stack->slots[walk->position], memory_order_acquire);
        if (mtr_in_heap(object))
            visit(object);
    }
    if (walk->position < walk->end)
        return false;
    finish_holder(walk, budget);
    return true;
}

static void walk_pins(mtr_held_walk *walk, int64_t *budget, visitor *visit)
{
    if (!walk->position)
        walk->pin_span = mtr_bitset_next(&mtr_heap.pin_spans, walk->pin_span);
    if (walk->pin_span == MTR_BITSET_NONE)
        return;
    mtr_span *const span = &mtr_heap.spans[walk->pin_span];
    const mtr_pin_count *const counts = mtr_pins_of(span);
    if (counts) {
        if (MTR_RULE(PINS_HOLD_COUNTS))
            visit((uintptr_t)counts);
        for (; walk->position<span->block_count && * budget> 0; walk->position++, --*budget)
            if (atomic_load(&counts[walk->position]))
                visit((uintptr_t)mtr_span_block(span, (uint32_t)walk->position));
    }
    if (!counts || walk->position >= span->block_count) {
        finish_holder(walk, budget);
        walk->pin_span++;
    }
}

bool mtr_held_step(mtr_held_walk *walk, int64_t budget, void (*visit)(uintptr_t object))
{
    while (walk->pin_span != MTR_BITSET_NONE && budget > 0) {
        if (walk->thread) {
            if (walk_stack(walk, &walk->thread->own, &budget, visit))
                walk->thread = walk->thread->next;
        } else if (walk->fiber) {
            if (walk_stack(walk, walk->fiber, &budget, visit))
                walk->fiber = walk->fiber->next;
        } else {
            walk_pins(walk, &budget, visit);
        }
    }
    return walk->pin_span == MTR_BITSET_NONE;
}
