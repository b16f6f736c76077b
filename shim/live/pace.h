/* Runs the work of a live check in quanta, by libmetro's time schedule. */
#ifndef MTR_SHIM_PACE_H
#define MTR_SHIM_PACE_H

#include "live/tracing.h"

/* What one unit of budget buys of marking. */
#define MTR_MARKED_BYTES 64

/* Does about `budget` units of work, of some 50 ns each. False once nothing is left. */
typedef bool mtr_work(size_t budget);

/* For any thread. From the first call to the second, a live check ends as soon as it can. */
void mtr_pace_make_way(void);
void mtr_pace_way_is_clear(void);
bool mtr_pace_must_make_way(void);
void mtr_pace_after_fork(void);

/* In a new helper. */
void mtr_pace_begin(const mtr_settings *settings);

/* In its snapshot, which cannot reach the trace: `note` is told of each quantum instead. */
void mtr_pace_report_to(void (*note)(const mtr_run *run));

/* Calls `work` until it has finished. False if the check had to make way. */
bool mtr_pace(mtr_stage stage, mtr_work *work);

/* For `work` to call if its next step will cost the same, whatever the budget. */
void mtr_pace_next_is_indivisible(void);

/* From then on at the latest, work also runs in the time that its core would spend idle. */
void mtr_pace_hurry_from(uint64_t time_ns);

/* Counts a stop against the schedule, and waits until the program has had its share. */
void mtr_pace_rest_after(uint64_t start_ns, uint64_t end_ns);

#endif
