/* The stacks of fibers. As a thread's record does, one outlives its fiber and goes to the next. */
#ifndef MTR_FIBER_H
#define MTR_FIBER_H

#include "mutator/stack.h"

/* All of them, through `next`. New ones go in front. */
mtr_stack *mtr_fibers(void);

/* In the child, a fiber that a vanished thread was on is left with no thread. */
void mtr_fibers_before_fork(void);
void mtr_fibers_after_fork(bool in_child);

/* For shutdown: empties every scope, and frees the stacks that no fiber has. */
void mtr_fibers_reset(void);

#endif
