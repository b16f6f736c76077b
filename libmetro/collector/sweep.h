/* Sweeping: each span's mark bits become its live bits. No object is touched. Collector only. */
#ifndef MTR_SWEEP_H
#define MTR_SWEEP_H

#include <stdbool.h>
#include <stdint.h>

typedef struct mtr_sweep_totals {
    uint64_t spans;
    uint64_t freed_pages;
    uint64_t free_block_bytes;   /* in spans that stay in use */
    uint64_t unused_block_bytes; /* the part of those that nobody wanted for a whole cycle */
} mtr_sweep_totals;

/* With `poison`, freed blocks are overwritten, so that a stale pointer shows. */
void mtr_sweep_start(bool poison);

/* True when the sweep is over. */
bool mtr_sweep_step(int64_t budget);

mtr_sweep_totals mtr_sweep_result(void);

#endif
