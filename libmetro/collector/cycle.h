/* One collection, as a sequence of short steps. Any thread may run them, one at a time. */
#ifndef MTR_CYCLE_H
#define MTR_CYCLE_H

#include "collector/mark.h"
#include "collector/move.h"
#include "collector/sweep.h"
#include "mutator/handshake.h"

/* A stage's handshake, if it starts with one, completes before any of its work. */
typedef enum mtr_stage {
    MTR_STAGE_IDLE,
    MTR_STAGE_BARRIERS,
    MTR_STAGE_BLACK,
    MTR_STAGE_SCOPES,
    MTR_STAGE_ROOTS,
    MTR_STAGE_TRACE,
    MTR_STAGE_CONFIRM,
    MTR_STAGE_CLEAR,
    MTR_STAGE_REVIVE,
    MTR_STAGE_CLEAR_REVIVED,
    MTR_STAGE_ENQUEUE,
    MTR_STAGE_MARKED,
    MTR_STAGE_SWEEP,
    MTR_STAGE_CHOOSE,
    MTR_STAGE_FLAG,
    MTR_STAGE_SPARE_HELD,
    MTR_STAGE_COPY,
    MTR_STAGE_SETTLE,
    MTR_STAGE_RELEASE,
} mtr_stage;

typedef struct mtr_cycle_report {
    mtr_mark_totals marked;
    uint64_t dying_bytes; /* marked, but only waiting for the program to tidy or finalize them */
    mtr_sweep_totals swept;
    uint64_t reclaimable_pages; /* by moving */
    mtr_move_totals moved;
} mtr_cycle_report;

/* What the cycle asks of whoever paces it. */
typedef struct mtr_cycle_policy {
    bool poison;
    bool move_everything;
    uint64_t (*pages_to_empty)(const mtr_cycle_report *so_far);
    uint64_t (*free_pages_to_keep)(const mtr_cycle_report *so_far); /* resident */
} mtr_cycle_policy;

/* For a new heap. */
void mtr_cycle_reset(void);

void mtr_cycle_start(mtr_cycle_policy policy);

/* Does about `budget` units of work. Never waits. MTR_DONE ends the cycle. */
mtr_progress mtr_cycle_step(int64_t budget);

mtr_stage mtr_cycle_stage(void);

/* Whether the next step is part of a handshake. */
bool mtr_cycle_in_handshake(void);

/* Of the cycle in progress, or else the last. */
const mtr_cycle_report *mtr_cycle_result(void);

#endif
