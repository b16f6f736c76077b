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

#define STACK_BYTES ((size_t)256 << 10)

static pthread_t collector;

static void *collect(void *unused)
{
    const bool preempts = !mtr_pacer.config.collector_priority &&
                          mtr_pacer.config.schedule != METRO_SCHEDULE_CONCURRENT;
    mtr_ask_for_prompt_wake_ups(preempts ? mtr_pacer.config.quantum : 0);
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
