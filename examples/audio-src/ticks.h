#ifndef AUDIO_TICKS_H
#define AUDIO_TICKS_H

#include <errno.h>
#include <stdint.h>
#include <time.h>

#define SECOND UINT64_C(1000000000)

/* When tick n is due. It is counted from the start, so no rounding adds up. */
static inline uint64_t tick_ns(uint64_t n, uint64_t per_second)
{
    return n / per_second * SECOND + n % per_second * SECOND / per_second;
}

/* By the clock of metro_now. */
static inline void sleep_until(uint64_t ns)
{
    const struct timespec due = {.tv_sec = (time_t)(ns / SECOND), .tv_nsec = (long)(ns % SECOND)};
    while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &due, NULL) == EINTR)
        continue;
}

#endif
