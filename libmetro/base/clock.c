#include "base/clock.h"

#include <time.h>

static uint64_t read_ns(clockid_t clock)
{
    struct timespec now;
    /* A sandbox may refuse a CPU clock, which is a system call. The wall clock only overcharges. */
    if (clock_gettime(clock, &now) != 0)
        clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * MTR_SECOND + (uint64_t)now.tv_nsec;
}

uint64_t mtr_now_ns(void)
{
    return read_ns(CLOCK_MONOTONIC);
}

uint64_t mtr_thread_cpu_ns(void)
{
    return read_ns(CLOCK_THREAD_CPUTIME_ID);
}
