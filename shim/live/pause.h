/* A brief stop of the program, in which its mappings and roots are listed afresh. */
#ifndef MTR_SHIM_PAUSE_H
#define MTR_SHIM_PAUSE_H

#include "live/pace.h"
#include "scan/roots.h"
#include "scan/scan.h"

#define MTR_MOST_TRIES 64

typedef struct mtr_pauser {
    /* The caller sets these. */
    const mtr_settings *settings;
    mtr_scan *scan;
    uint64_t least_budget_ns;
    uint64_t kernel_ns; /* what it takes to read the descriptors */
    int mapping_list;

    /* As of the last stop that got as far. */
    mtr_stop stop;
    mtr_vector mappings; /* of mtr_mapping */
    size_t most_mappings;
    mtr_roots roots;
} mtr_pauser;

/* What is done while the threads stand still. */
typedef mtr_outcome mtr_pause_work(uint64_t deadline_ns);

uint64_t mtr_pause_budget_ns(const mtr_pauser *pauser);

/* `work` may be NULL. Returns once the program has had its share of time again. */
mtr_outcome mtr_pause_once(mtr_pauser *pauser, mtr_pause_work *work);

/* Tries again while the stop overruns, and in the end fails. */
mtr_outcome mtr_pause_patiently(mtr_pauser *pauser, mtr_pause_work *work);

/* Runs `work` within a stop, until it has finished or the time is up. */
mtr_outcome mtr_pause_run(mtr_work *work, uint64_t deadline_ns);

/* Each sets the scan's failure, and returns MTR_OUTCOME_FAILED. */
mtr_outcome mtr_pause_give_up(mtr_pauser *pauser, const char *cause);
mtr_outcome mtr_pause_fail(mtr_pauser *pauser, const char *what, int error);

#endif
