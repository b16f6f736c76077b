/* One check of a running program. */
#ifndef MTR_SHIM_CYCLE_H
#define MTR_SHIM_CYCLE_H

#include "common/settings.h"
#include "live/live.h"
#include "scan/scan.h"

/* Runs in the helper process, and never returns MTR_OUTCOME_OVERRAN. It fills in the scan, with all
 * the blocks that are lost, new or not. The suspects that are left are the caller's to settle. */
mtr_outcome mtr_cycle_run(mtr_scan *scan, const mtr_settings *settings);

#endif
