#include "base/event.h"

#include "base/clock.h"
#include "base/counter.h"

#include <errno.h>
#include <limits.h>
#include <linux/futex.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

/* The least that the kernel takes, and under its default for an ordinary thread. */
#define LEAST_SLICE_NS (100 * MTR_US)
#define MOST_SLICE_NS (500 * MTR_US)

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

/* From Linux 6.12, a thread that asks for a short time slice preempts others when it wakes. It
 * needs no privilege, and older kernels ignore it. */
void mtr_ask_for_prompt_wake_ups(uint64_t run_ns)
{
    prctl(PR_SET_TIMERSLACK, 1UL);
    struct {
        uint32_t size, policy;
        uint64_t flags;
        int32_t nice;
        uint32_t priority;
        uint64_t runtime_ns, deadline_ns, period_ns;
    } attributes = {0};
    if (!run_ns || syscall(SYS_sched_getattr, 0, &attributes, sizeof attributes, 0) != 0 ||
        attributes.policy != SCHED_OTHER)
        return;
    attributes.runtime_ns = mtr_min(mtr_max(2 * run_ns, LEAST_SLICE_NS), MOST_SLICE_NS);
    syscall(SYS_sched_setattr, 0, &attributes, 0);
}
