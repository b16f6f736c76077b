#include "pacer/runtime.h"

#include "base/clock.h"
#include "base/fence.h"
#include "base/message.h"
#include "base/options.h"
#include "mutator/check/check.h"
#include "mutator/fiber.h"
#include "mutator/finalizer.h"
#include "mutator/root.h"
#include "pacer/assist.h"
#include "pacer/driver.h"
#include "pacer/fork.h"
#include "pacer/pacer.h"
#include "pacer/policy.h"
#include "pacer/shift.h"
#include "pacer/space.h"
#include "pacer/tracing.h"
#include "pacer/turn.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#define LEAST_USEFUL_SHARE_NS 22e3

mtr_pacer_state mtr_pacer;
mtr_clock mtr_pacer_clock = {mtr_now_ns, mtr_thread_cpu_ns, mtr_event_wait};

/* Only threads that start or stop the heap take this lock, never the collector. */
static pthread_mutex_t lifecycle_lock = PTHREAD_MUTEX_INITIALIZER;
static bool has_fork_handlers;

/* A child of fork gets its collector thread when it first needs one, so one that calls exec or must
 * stay single-threaded pays nothing. */
static _Atomic bool has_collector;

bool mtr_runtime_is_running(void)
{
    /* Pairs with the store that ends start(), after which the heap's layout is constant. */
    return atomic_load_explicit(&mtr_heap.is_running, memory_order_acquire);
}

void mtr_runtime_check_utilization(double utilization)
{
    const double share_ns = (1 - utilization) * (double)mtr_pacer.config.window;
    if (mtr_pacer.config.schedule == METRO_SCHEDULE_TIME && share_ns < LEAST_USEFUL_SHARE_NS)
        mtr_warn("utilization leaves the collector %.0f us of each window, which is about one "
                 "wake-up, so it will hold only over longer windows",
                 share_ns / 1e3);
}

static void before_fork(void)
{
    pthread_mutex_lock(&lifecycle_lock);
    mtr_fork_prepare(mtr_runtime_is_running());
}

static void after_fork_in_parent(void)
{
    mtr_fork_resume_parent(mtr_runtime_is_running());
    pthread_mutex_unlock(&lifecycle_lock);
}

static void after_fork_in_child(void)
{
    atomic_store(&has_collector, false);
    mtr_fork_resume_child(mtr_runtime_is_running());
    pthread_mutex_unlock(&lifecycle_lock);
}

static int start_collector(void)
{
    if (mtr_driver_start() != 0)
        return -1;
    atomic_store(&has_collector, true);
    return 0;
}

static int start(const metro_config *config)
{
    const int error = has_fork_handlers
                          ? 0
                          : pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child);
    if (error)
        return mtr_fail(error, "cannot arrange to hear of a fork: %s", mtr_error_text(error));
    has_fork_handlers = true;
    memset(&mtr_pacer, 0, sizeof mtr_pacer);
    if (mtr_options_resolve(&mtr_pacer.config, config, secure_getenv("METRO_CONF")) != 0 ||
        mtr_heap_create(&mtr_pacer.config, mtr_mark_footprint() + MTR_DRIVER_FOOTPRINT) != 0)
        return -1;
    const bool can_check = mtr_check_start(mtr_pacer.config.check) == 0;
    mtr_handshake_reset(mtr_fence_register());
    mtr_cycle_reset();
    mtr_policy_reset();
    mtr_turn_reset();
    mtr_stats_reset();
    mtr_shift_reset();
    mtr_heap.meter_bytes = mtr_assist_meter_bytes(&mtr_pacer.config);
    /* A metered thread pays as it goes, and the bound under `fail` has no room for it. */
    mtr_heap.takes_ahead =
        !mtr_heap.meter_bytes && mtr_pacer.config.pressure == METRO_PRESSURE_ADAPT;
    atomic_store(&mtr_pacer.utilization, mtr_pacer.config.utilization);
    if (!can_check || mtr_tracing_start() != 0 || mtr_space_reset(mtr_pacer_clock.now_ns()) != 0 ||
        mtr_driver_start() != 0) {
        mtr_tracing_stop();
        mtr_check_stop();
        mtr_heap_destroy();
        return -1;
    }
    mtr_runtime_check_utilization(mtr_pacer.config.utilization);
    mtr_heap_publish(!mtr_pacer.config.check);
    atomic_store(&has_collector, true);
    return 0;
}

int metro_init(const metro_config *config)
{
    int result = 0;
    int cancel_state;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    pthread_mutex_lock(&lifecycle_lock);
    if (!mtr_runtime_is_running())
        result = start(config);
    else if (config)
        result = mtr_fail(EBUSY, "metro_init: the heap is running already, so the config is not "
                                 "applied; call it before the first allocation");
    else if (!atomic_load(&has_collector))
        result = start_collector();
    pthread_mutex_unlock(&lifecycle_lock);
    pthread_setcancelstate(cancel_state, NULL);
    return result;
}

int mtr_runtime_start_if_needed(void)
{
    /* The acquire is as in mtr_runtime_is_running. */
    return atomic_load_explicit(&has_collector, memory_order_acquire) ? 0 : metro_init(NULL);
}

void mtr_runtime_need_collector(const char *what)
{
    if (atomic_load_explicit(&metro_self_->borrows, memory_order_relaxed))
        mtr_die("%s is inside a METRO_BORROW, which the collector cannot get past", what);
}

void metro_shutdown(void)
{
    int cancel_state;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    pthread_mutex_lock(&lifecycle_lock);
    if (mtr_runtime_is_running()) {
        if (atomic_exchange(&has_collector, false))
            mtr_driver_stop();
        mtr_tracing_stop();
        atomic_store(&mtr_heap.is_running, false);
        mtr_fibers_reset();
        mtr_threads_reset();
        mtr_finalizers_reset();
        mtr_check_stop();
        mtr_handshake_reset(true);
        mtr_roots_reset();
        mtr_heap_destroy();
    }
    pthread_mutex_unlock(&lifecycle_lock);
    pthread_setcancelstate(cancel_state, NULL);
}
