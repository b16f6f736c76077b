/* A walk over the pointers that threads, fibers and pins hold, in slices, while the program runs.
 *
 * It finds each pointer that stays in its slot from the start of the walk. Any other pointer has
 * been through mtr_barrier_hold or mtr_barrier_get since, or is newly allocated. */
#ifndef MTR_HELD_H
#define MTR_HELD_H

#include "mutator/thread.h"

typedef struct mtr_held_walk {
    const mtr_thread *thread; /* the threads' own stacks come first */
    const mtr_stack *fiber;   /* then the fibers' */
    uint32_t pin_span;        /* then the pins, from this span on */
    size_t position;
    size_t end;    /* the stack's top at its lowest, so a growing scope cannot prolong the walk */
    uint64_t cost; /* units of work so far */
} mtr_held_walk;

void mtr_held_start(mtr_held_walk *walk);

/* Visits up to `budget` pointers into the heap. True when the walk is over. */
bool mtr_held_step(mtr_held_walk *walk, int64_t budget, void (*visit)(uintptr_t object));

#endif
