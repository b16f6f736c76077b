/* When a thread went to sleep, so that a wait that a stop interrupts can still end on time. */
#ifndef MTR_SHIM_SLEEPERS_H
#define MTR_SHIM_SLEEPERS_H

#include "base/space.h"

typedef struct mtr_sleeper {
    uint32_t tid;
    uint16_t cpu;
    uint64_t last_ran_ns; /* by the scheduler's clock on that CPU */
    uint64_t since_ns;    /* the same moment by CLOCK_MONOTONIC, or 0 */
} mtr_sleeper;

/* False unless the thread sleeps in a call whose timeout a stop would upset. */
bool mtr_sleeper_note(mtr_sleeper *sleeper, uint32_t pid, uint32_t tid);

/* Fills in `since_ns`. The caller visits the CPUs concerned. */
void mtr_sleepers_date(mtr_sleeper *all, size_t count);

/* 0 unless the thread is among them, and has not run since. */
uint64_t mtr_sleeper_since(const mtr_sleeper *all, size_t count, uint32_t pid, uint32_t tid);

#endif
