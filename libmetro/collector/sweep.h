/* Sweeping: each span's mark bits become its live bits. No object is touched. Collector only. */
#ifndef MTR_SWEEP_H
#define MTR_SWEEP_H

#include "heap/heap.h"

typedef struct mtr_sweep_totals {
    uint64_t spans;
    uint64_t freed_pages;
    uint64_t voided_bytes; /* free in the spans that threads were filling */

    /* Bytes that no object uses, in spans that stay. */
    uint64_t page_end_bytes;   /* past the last block */
    uint64_t unused_bytes;     /* blocks that nobody wanted for a whole cycle */
    uint64_t unfinished_bytes; /* blocks of the span that a thread was still filling */
    uint64_t just_freed_bytes;

    uint64_t freed_in_class[MTR_CLASS_COUNT]; /* bytes */
} mtr_sweep_totals;

/* With `poison`, freed blocks are overwritten, so that a stale pointer shows. */
void mtr_sweep_start(bool poison);

/* True when the sweep is over. */
bool mtr_sweep_step(int64_t budget);

/* For a new heap. */
void mtr_sweep_reset(void);

/* Frees the rest of a dead span that a step left half freed, however long that takes. */
void mtr_sweep_finish_span(void);

mtr_sweep_totals mtr_sweep_result(void);

#endif
