/* Hands findings to metro-leaks, which names the frames and writes the report. */
#ifndef MTR_SHIM_DELIVER_H
#define MTR_SHIM_DELIVER_H

#include "check/hooks.h"
#include "common/findings.h"
#include "scan/scan.h"

typedef struct mtr_delivery {
    mtr_check_record check;
    mtr_hooks hooks;
    const mtr_scan *scan; /* its failure, if there is one, stands in for its result */
    const mtr_bad_free *bad_frees;
    size_t bad_free_count;
    int asker; /* a socket, for MTR_OCCASION_REQUEST */
} mtr_delivery;

/* Returns one of MTR_REPORTED_*. If the reporter cannot be run, says so, with what is known. */
int mtr_deliver(const mtr_delivery *delivery);

#endif
