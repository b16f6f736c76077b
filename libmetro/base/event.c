#include "base/event.h"

#include "base/clock.h"

#include <errno.h>
#include <limits.h>
#include <linux/futex.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

uint32_t mtr_event_count(const mtr_event *event)
{
    return atomic_load(&event->count);
}

void mtr_event_wait(mtr_event *event, uint32_t seen, uint64_t deadline_ns)
{
    const int saved_errno = errno;
    const struct timespec deadline = {(time_t)(deadline_ns / MTR_SECOND),
                                      (long)(deadline_ns % MTR_SECOND)};
    /* Pairs with mtr_event_raise: it sees a sleeper, or the kernel sees its count. */
    atomic_fetch_add(&event->sleepers, 1);
    syscall(SYS_futex, &event->count, FUTEX_WAIT_BITSET_PRIVATE, seen,
            deadline_ns == MTR_NEVER ? NULL : &deadline, NULL, FUTEX_BITSET_MATCH_ANY);
    atomic_fetch_sub(&event->sleepers, 1);
    errno = saved_errno;
}

void mtr_event_raise(mtr_event *event)
{
    atomic_fetch_add(&event->count, 1);
    if (atomic_load(&event->sleepers))
        syscall(SYS_futex, &event->count, FUTEX_WAKE_PRIVATE, INT_MAX, NULL, NULL, 0);
}
