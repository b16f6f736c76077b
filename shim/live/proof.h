/* The two ways to show that nothing points to the suspects. Each clears those that something does
 * point to, as of one stop. `in_stop` is run within that stop, and may show the marker more. */
#ifndef MTR_SHIM_PROOF_H
#define MTR_SHIM_PROOF_H

#include "live/pause.h"

/* Returns 0, or an errno value. The next two need it to have succeeded. */
int mtr_begin_tracking(void);

mtr_outcome mtr_prove_by_tracking(mtr_pauser *pauser, mtr_pause_work *in_stop);

/* Lifts the protection in steps, where the helper's end would do it all at once. */
void mtr_end_tracking(void);

mtr_outcome mtr_prove_by_snapshot(mtr_pauser *pauser, mtr_pause_work *in_stop);

#endif
