/* Why a cycle runs, and what follows from it. Each of these takes the turn for itself. */
#ifndef MTR_POLICY_H
#define MTR_POLICY_H

#include "pacer/timer.h"

/* For a new heap. */
void mtr_policy_reset(void);

typedef struct mtr_orders {
    bool is_contended; /* another thread has the turn, so nothing else here is known */
    bool is_running;   /* a cycle is under way */
    bool needs_thread; /* and the collector thread must advance it */
    double share;
} mtr_orders;

/* Takes in what program threads have asked for, and starts a cycle if one is wanted. A volunteer
 * starts one ahead of need. */
mtr_orders mtr_policy_review(bool volunteer);

/* One step of the cycle. MTR_DONE also when there is none. */
mtr_step mtr_policy_step(int64_t budget, uint64_t start_ns);

/* The same, for a thread that pays for memory. Takes what the step was worth from *debt. */
mtr_step mtr_policy_pay(int64_t budget, uint64_t start_ns, uint64_t *debt);

#endif
