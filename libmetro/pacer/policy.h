/* When a cycle starts, how much it moves, and how much memory it keeps. */
#ifndef MTR_POLICY_H
#define MTR_POLICY_H

#include "collector/cycle.h"

/* For a new heap. */
void mtr_policy_reset(void);

/* Any thread, after it has taken memory: wakes the collector if a cycle is due. */
void mtr_policy_check_trigger(void);

/* The rest is for the collector. Starts a cycle if one is wanted, and says whether one runs. */
bool mtr_policy_has_work(void);

/* One step of the cycle, and all that follows from it. */
mtr_progress mtr_policy_step(int64_t budget);

#endif
