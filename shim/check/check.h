/* A leak check, or the report of a bad free, from start to end. */
#ifndef MTR_SHIM_CHECK_H
#define MTR_SHIM_CHECK_H

#include "stacks/capture.h"

typedef enum mtr_check_kind {
    MTR_CHECK_AT_EXIT,
    MTR_CHECK_FINAL, /* takes the place of the check at exit */
    MTR_CHECK_RECOVERABLE,
} mtr_check_kind;

/* `entered` is the function that the program called; the frames below that call are dead. Returns
 * 0 if the process is clean or checks are off. Otherwise a recoverable check returns 1, and the
 * others return the status to exit with, which may be set to 0. */
int mtr_check(mtr_check_kind kind, uintptr_t entered);

/* Whether the options have this process checked. */
bool mtr_check_is_wanted(void);

/* What a live check can end in, besides MTR_REPORTED_*. */
enum {
    MTR_CHECK_PUT_OFF = -1,
    MTR_CHECK_TURNED_OFF = -2,
};

/* Checks the running program, from a thread that blocks all signals and has a descriptor table of
 * its own. `asker` is a socket that gets the report too, or -1. */
int mtr_check_live(int asker);

void mtr_report_bad_free(const void *pointer, const mtr_call *call);

void mtr_check_after_fork(void);

#endif
