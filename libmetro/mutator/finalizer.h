/* The queue of finalizers: a lock-free stack, which the collector pushes and the program pops. */
#ifndef MTR_FINALIZER_H
#define MTR_FINALIZER_H

#include "heap/reference_types.h"

/* Collector only. The finalizer and its object are marked. */
void mtr_finalizer_enqueue(metro_finalizer *finalizer);

/* Makes the descriptor readable, if there is one and the queue is not empty. */
void mtr_finalizers_signal(void);

/* For a child of fork: the same number, but no longer the parent's counter. */
void mtr_finalizers_after_fork(void);

/* For shutdown. */
void mtr_finalizers_reset(void);

#endif
