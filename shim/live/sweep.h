/* One pass over the program's memory, page by page, that shows the marker what it finds. */
#ifndef MTR_SHIM_SWEEP_H
#define MTR_SHIM_SWEEP_H

#include "live/pace.h"
#include "scan/roots.h"

typedef enum mtr_sweep_kind {
    MTR_SWEEP_ROOTS,    /* every root, and not the heap */
    MTR_SWEEP_ROUND,    /* what is tracked and has been written, which it protects */
    MTR_SWEEP_LAST,     /* all that is not known to be unchanged since a round */
    MTR_SWEEP_SNAPSHOT, /* all that a fork has copied */
} mtr_sweep_kind;

/* Of the heap, it reads the blocks that are not flagged. */
void mtr_sweep_begin(mtr_sweep_kind kind, const mtr_roots *roots, bool is_heap_tracked);

/* It has finished when the marker has. */
mtr_work mtr_sweep_step;

/* An errno value if the last sweep passed over something, or else 0. */
int mtr_sweep_error(void);

typedef struct mtr_sweep_work {
    size_t pages;
    uint64_t reading_ns; /* without the time in the kernel, to find and protect them */
} mtr_sweep_work;

mtr_sweep_work mtr_sweep_work_done(void);

/* Whether a fork's child would lack it, or would see it change. */
bool mtr_root_is_unforked(const mtr_root *root);

#endif
