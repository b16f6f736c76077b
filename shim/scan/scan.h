/* One scan of the whole process, with its threads stopped. */
#ifndef MTR_SHIM_SCAN_H
#define MTR_SHIM_SCAN_H

#include "base/line.h"
#include "base/space.h"
#include "common/findings.h"
#include "stacks/unwinder.h"

#define MTR_NO_PROC "cannot read the process's memory through /proc"

typedef struct mtr_scan {
    uint32_t pid;
    uint32_t tid;      /* the thread that asks, and waits */
    mtr_caller caller; /* its innermost frame that is the program's */

    mtr_vector lost;   /* of mtr_lost_block */
    mtr_vector edges;  /* of uint64_t */
    mtr_vector growth; /* of mtr_growing_site, from a live check */
    mtr_live_record live;
    mtr_line failure;
} mtr_scan;

/* Runs in the helper process, while the asking thread holds the tables lock. */
bool mtr_scan_run(mtr_scan *scan);

#endif
