#include "collector/held.h"

#include "base/rules.h"

#define THREAD_COST 8

void mtr_held_start(mtr_held_walk *walk)
{
    *walk = (mtr_held_walk){.thread = mtr_threads(), .end = SIZE_MAX};
}

bool mtr_held_step(mtr_held_walk *walk, int64_t budget, void (*visit)(uintptr_t object))
{
    while (walk->thread && budget > 0) {
        /* These acquires pair with metro_cut_ and metro_fill_. A slot may be dropped after the top
         * is read, but what it had is not freed before this cycle's sweep. */
        const mtr_thread *const thread = walk->thread;
        const metro_slot_ *const top =
            atomic_load_explicit(&thread->shared.top, memory_order_acquire);
        walk->end = mtr_min(walk->end, (size_t)(top - thread->slots));
        for (; walk->position < walk->end && budget > 0; walk->position++, budget--) {
            const uintptr_t object = (uintptr_t)atomic_load_explicit(&thread->slots[walk->position],
                                                                     memory_order_acquire);
            if (mtr_in_heap(object))
                visit(object);
        }
        if (walk->position >= walk->end) {
            *walk = (mtr_held_walk){thread->next, 0, SIZE_MAX,
                                    walk->cost + walk->position + THREAD_COST};
            budget -= THREAD_COST;
        }
    }
    return !walk->thread;
}
