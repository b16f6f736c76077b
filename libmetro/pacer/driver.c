#include "pacer/driver.h"

#include "base/clock.h"
#include "base/message.h"
#include "base/options.h"
#include "pacer/pacer.h"
#include "pacer/policy.h"

#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <sys/prctl.h>

#define STEP_BUDGET 256
#define STACK_BYTES ((size_t)256 << 10)

/* What a wake-up takes from a thread on the same core, beyond the run itself. */
#define WAKE_UP_NS (14 * MTR_US)

/* A thread that is running leaves its section within this; any other needs the CPU. */
#define SPIN_NS (4 * MTR_US)
#define LEAST_BACK_OFF_NS (20 * MTR_US)
#define MOST_BACK_OFF_NS (4 * MTR_MS)

static pthread_t collector;

/* Equal runs, a whole number to a window, leave every window its share. */
typedef struct timetable {
    uint64_t period_ns;
    uint64_t share_ns;
    uint64_t run_ns;
} timetable;

static timetable make_timetable(const metro_config *config)
{
    const uint64_t budget = (uint64_t)((double)config->window * (1 - config->utilization)) + 1;
    const uint64_t runs = (budget - 1) / (config->quantum + WAKE_UP_NS) + 1;
    const uint64_t share = budget / runs;
    return (timetable){config->window / runs, share, share - mtr_min(share, WAKE_UP_NS)};
}

static bool is_timed(void)
{
    return mtr_pacer.config.schedule == METRO_SCHEDULE_TIME && !mtr_pacer.config.stress &&
           !atomic_load(&mtr_pacer.wanted_pages);
}

/* Runs steps until the cycle ends, the time is up, or a thread holds up a handshake. */
static mtr_progress run_quantum(uint64_t start_ns, uint64_t run_ns, uint64_t *end_ns)
{
    mtr_progress progress;
    uint64_t now_ns = start_ns;
    uint64_t advanced_ns = start_ns;
    uint64_t step_ns;
    do {
        progress = mtr_policy_step(STEP_BUDGET);
        step_ns = mtr_now_ns() - now_ns;
        now_ns += step_ns;
        advanced_ns = progress == MTR_BLOCKED ? advanced_ns : now_ns;
        mtr_raise_to(&mtr_pacer.longest_step_ns, step_ns);
    } while (progress != MTR_DONE && now_ns - advanced_ns < SPIN_NS &&
             (now_ns + step_ns - start_ns < run_ns || !is_timed()) &&
             !atomic_load(&mtr_pacer.stopping));
    mtr_add(&mtr_pacer.quanta, 1);
    mtr_add(&mtr_pacer.collector_ns, now_ns - start_ns);
    mtr_raise_to(&mtr_pacer.longest_quantum_ns, now_ns - start_ns);
    *end_ns = now_ns;
    return progress;
}

static void *collect(void *unused)
{
    prctl(PR_SET_TIMERSLACK, 1UL);
    const timetable times = make_timetable(&mtr_pacer.config);
    uint64_t timed_start_ns = 0;
    uint64_t retry_ns = 0;
    uint64_t back_off_ns = 0;
    for (;;) {
        const uint32_t seen = mtr_event_count(&mtr_pacer.wake);
        if (atomic_load(&mtr_pacer.stopping))
            return unused;
        const uint64_t start_ns = mtr_now_ns();
        const uint64_t due_ns =
            mtr_policy_has_work() ? mtr_max(retry_ns, is_timed() ? timed_start_ns : 0) : MTR_NEVER;
        if (start_ns < due_ns) {
            mtr_event_wait(&mtr_pacer.wake, seen, due_ns);
            continue;
        }
        uint64_t end_ns;
        const mtr_progress progress = run_quantum(start_ns, times.run_ns, &end_ns);
        const bool got_nowhere = end_ns - start_ns < 2 * SPIN_NS;
        back_off_ns = progress != MTR_BLOCKED ? 0
                      : got_nowhere ? mtr_min(back_off_ns + back_off_ns / 2 + LEAST_BACK_OFF_NS,
                                              MOST_BACK_OFF_NS)
                                    : LEAST_BACK_OFF_NS;
        retry_ns = end_ns + back_off_ns;
        timed_start_ns = mtr_max(start_ns + times.period_ns,
                                 end_ns + WAKE_UP_NS + times.period_ns - times.share_ns);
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
