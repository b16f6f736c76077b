/* Where the pacer records what metro_stats reports. */
#ifndef MTR_STATS_H
#define MTR_STATS_H

#include "collector/cycle.h"
#include "pacer/model.h"

typedef enum mtr_activity {
    MTR_HANDSHAKING,
    MTR_SCANNING_ROOTS,
    MTR_MARKING,
    MTR_SWEEPING,
    MTR_DEFRAGMENTING,
    MTR_RELEASING,
    MTR_ACTIVITIES,
} mtr_activity;

typedef enum mtr_stall_cause {
    MTR_STALL_ASSIST,       /* collecting, as the schedule says */
    MTR_STALL_EXTRA_ASSIST, /* collecting more than that, for want of memory */
    MTR_STALL_SLOWED,
    MTR_STALL_NO_MEMORY,
} mtr_stall_cause;

void mtr_stats_reset(void);

/* Collector only. */
void mtr_stats_step(mtr_activity activity, uint64_t work_ns, uint64_t wall_ns);
void mtr_stats_holdup(const mtr_thread *blocker, uint64_t now_ns); /* NULL when there is none */
void mtr_stats_cycle(const mtr_cycle_report *report);
void mtr_stats_model(const mtr_model *model, mtr_forecast forecast, uint64_t trigger_bytes);

/* Collector thread only. `utilization` is of the window that ends with the quantum. True if that is
 * a breach. */
bool mtr_stats_quantum(uint64_t cpu_ns, double utilization);

/* The thread concerned. */
void mtr_stats_stall(mtr_stall_cause cause, uint64_t start_ns, uint64_t end_ns);
void mtr_stats_increments(double per_block);
void mtr_stats_failure(void);

#endif
