#include "mutator/stack.h"

#include "base/memory.h"
#include "base/rules.h"

metro_slot_ *mtr_stack_top(const mtr_stack *stack)
{
    /* These acquires pair with mtr_stack_switch, and with metro_cut_. */
    const metro_thread_ *const runner = atomic_load_explicit(&stack->runner, memory_order_acquire);
    MTR_RACE_POINT(RUNNER_READ);
    if (runner) {
        metro_slot_ *const top = atomic_load_explicit(&runner->top, memory_order_acquire);
        if ((uintptr_t)top - (uintptr_t)stack->slots <= stack->capacity * sizeof *top ||
            !MTR_RULE(TOP_OF_THIS_STACK))
            return top;
    }
    return atomic_load_explicit(&stack->parked_top, memory_order_acquire);
}

bool mtr_stack_switch(metro_thread_ *runner, mtr_stack *from, mtr_stack *to)
{
    metro_thread_ *nobody = NULL;
    if (!atomic_compare_exchange_strong(&to->runner, &nobody, runner))
        return false;
    metro_slot_ *const top = metro_top_(runner);
    from->parked_base = runner->base;
    from->parked_limit = runner->limit;
    if (MTR_RULE(PARK_BEFORE_SWITCH))
        atomic_store_explicit(&from->parked_top, top, memory_order_release);
    MTR_RACE_POINT(PARKED);
    runner->base = to->parked_base;
    runner->limit = to->parked_limit;
    metro_cut_(runner, atomic_load_explicit(&to->parked_top, memory_order_relaxed));
    MTR_RACE_POINT(SWITCHED);
    if (!MTR_RULE(PARK_BEFORE_SWITCH))
        atomic_store_explicit(&from->parked_top, top, memory_order_release);
    /* Pairs with the swap above, in the next thread to come. */
    atomic_store_explicit(&from->runner, NULL, memory_order_release);
    return true;
}

void mtr_stack_forget(mtr_stack *stack)
{
    mtr_memory_discard(stack->slots,
                       (size_t)(mtr_stack_top(stack) - stack->slots) * sizeof *stack->slots);
}
