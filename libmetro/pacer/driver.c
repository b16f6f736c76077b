#include "pacer/driver.h"

#include "base/clock.h"
#include "base/message.h"
#include "base/options.h"
#include "pacer/pacer.h"
#include "pacer/shift.h"
#include "pacer/tracing.h"

#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#define STACK_BYTES ((size_t)256 << 10)

/* The least that the kernel takes, and under its default for an ordinary thread. */
#define LEAST_SLICE_NS (100 * MTR_US)
#define MOST_SLICE_NS (500 * MTR_US)

static pthread_t collector;

/* From Linux 6.12, a thread that asks for a short time slice preempts others when it wakes. It
 * needs no privilege, and older kernels ignore it. */
static void ask_for_prompt_wake_ups(void)
{
    prctl(PR_SET_TIMERSLACK, 1UL);
    struct {
        uint32_t size, policy;
        uint64_t flags;
        int32_t nice;
        uint32_t priority;
        uint64_t runtime_ns, deadline_ns, period_ns;
    } attributes = {0};
    if (mtr_pacer.config.collector_priority ||
        mtr_pacer.config.schedule == METRO_SCHEDULE_CONCURRENT ||
        syscall(SYS_sched_getattr, 0, &attributes, sizeof attributes, 0) != 0 ||
        attributes.policy != SCHED_OTHER)
        return;
    attributes.runtime_ns =
        mtr_min(mtr_max(2 * mtr_pacer.config.quantum, LEAST_SLICE_NS), MOST_SLICE_NS);
    syscall(SYS_sched_setattr, 0, &attributes, 0);
}

static void *collect(void *unused)
{
    ask_for_prompt_wake_ups();
    mtr_tracing_collector_thread();
    for (;;) {
        const uint32_t seen = mtr_event_count(&mtr_pacer.wake);
        if (atomic_load(&mtr_pacer.stopping))
            return unused;
        const uint64_t due_ns = mtr_shift_work();
        if (due_ns)
            mtr_event_wait(&mtr_pacer.wake, seen, due_ns);
    }
}

/* The heap works without either, so a refusal is reported and no more. */
static void place_collector(void)
{
    const int32_t cpu = mtr_options_cpu(&mtr_pacer.config);
    if (cpu >= 0) {
        cpu_set_t cpus;
        CPU_ZERO(&cpus);
        CPU_SET((size_t)cpu, &cpus);
        const int error = pthread_setaffinity_np(collector, sizeof cpus, &cpus);
        if (error)
            mtr_warn("collector_cpu: the system refuses CPU %d: %s", cpu, mtr_error_text(error));
    }
    const struct sched_param priority = {.sched_priority = mtr_pacer.config.collector_priority};
    const int error =
        priority.sched_priority ? pthread_setschedparam(collector, SCHED_FIFO, &priority) : 0;
    if (error)
        mtr_warn("collector_priority: the system refuses priority %d: %s (see ulimit -r)",
                 priority.sched_priority, mtr_error_text(error));
}

static int create_collector(size_t stack_bytes)
{
    /* Not the real-time priority of whichever thread happened to allocate first. */
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    if (sched_getscheduler(0) == SCHED_FIFO || sched_getscheduler(0) == SCHED_RR) {
        pthread_attr_setinheritsched(&attributes, PTHREAD_EXPLICIT_SCHED);
        pthread_attr_setschedpolicy(&attributes, SCHED_OTHER);
    }
    if (stack_bytes)
        pthread_attr_setstacksize(&attributes, stack_bytes);
    const int error = pthread_create(&collector, &attributes, collect, NULL);
    pthread_attr_destroy(&attributes);
    return error;
}

int mtr_driver_start(void)
{
    atomic_store(&mtr_pacer.stopping, false);
    /* A thread starts with its creator's mask, so no signal can reach it even at first. */
    sigset_t all;
    sigset_t saved;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &saved);
    /* The program's thread-local data comes out of the stack, and may not fit a small one. */
    int error = create_collector(STACK_BYTES);
    if (error)
        error = create_collector(0);
    pthread_sigmask(SIG_SETMASK, &saved, NULL);
    if (error)
        return mtr_fail(error, "cannot start the collector thread: %s", mtr_error_text(error));
    pthread_setname_np(collector, "metro-collector");
    place_collector();
    return 0;
}

void mtr_driver_stop(void)
{
    atomic_store(&mtr_pacer.stopping, true);
    mtr_event_raise(&mtr_pacer.wake);
    pthread_join(collector, NULL);
}
