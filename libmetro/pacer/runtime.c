#include "pacer/runtime.h"

#include "base/clock.h"
#include "base/fence.h"
#include "base/message.h"
#include "base/options.h"
#include "mutator/root.h"
#include "pacer/driver.h"
#include "pacer/pacer.h"
#include "pacer/policy.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

mtr_pacer_state mtr_pacer;

/* Only threads that start or stop the heap take this lock, never the collector. */
static pthread_mutex_t lifecycle_lock = PTHREAD_MUTEX_INITIALIZER;
static _Atomic bool running;
static pid_t collector_process;

bool mtr_runtime_is_running(void)
{
    /* Pairs with the store that ends start(), after which the heap's layout is constant. */
    return atomic_load_explicit(&running, memory_order_acquire);
}

static int start(const metro_config *config)
{
    memset(&mtr_pacer, 0, sizeof mtr_pacer);
    if (mtr_options_resolve(&mtr_pacer.config, config, secure_getenv("METRO_CONF")) != 0 ||
        mtr_heap_create(&mtr_pacer.config, mtr_mark_footprint() + MTR_DRIVER_FOOTPRINT) != 0)
        return -1;
    mtr_handshake_reset(mtr_fence_register());
    mtr_cycle_reset();
    mtr_policy_reset();
    if (mtr_driver_start() != 0) {
        mtr_heap_destroy();
        return -1;
    }
    collector_process = getpid();
    atomic_store(&running, true);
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
    pthread_mutex_unlock(&lifecycle_lock);
    pthread_setcancelstate(cancel_state, NULL);
    return result;
}

int mtr_runtime_start_if_needed(void)
{
    return mtr_runtime_is_running() ? 0 : metro_init(NULL);
}

void mtr_runtime_need_collector(const char *what)
{
    if (atomic_load_explicit(&metro_self_->borrows, memory_order_relaxed))
        mtr_die("%s is inside a METRO_BORROW, which the collector cannot get past", what);
    if (getpid() != collector_process)
        mtr_die("%s is in a child of fork, which has no collector thread", what);
}

void metro_collect(void)
{
    if (mtr_runtime_start_if_needed() != 0)
        return;
    mtr_runtime_need_collector("metro_collect");
    if (metro_self_->limit)
        mtr_thread_trim(mtr_self());
    const uint64_t ticket = atomic_fetch_add(&mtr_pacer.collections_asked, 1) + 1;
    mtr_event_raise(&mtr_pacer.wake);
    for (uint32_t seen = mtr_event_count(&mtr_pacer.collection_done);
         atomic_load(&mtr_pacer.collections_done) < ticket;
         seen = mtr_event_count(&mtr_pacer.collection_done))
        mtr_event_wait(&mtr_pacer.collection_done, seen, MTR_NEVER);
}

void metro_shutdown(void)
{
    int cancel_state;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    pthread_mutex_lock(&lifecycle_lock);
    if (mtr_runtime_is_running()) {
        if (getpid() == collector_process)
            mtr_driver_stop();
        atomic_store(&running, false);
        mtr_threads_reset();
        mtr_handshake_reset(true);
        mtr_roots_reset();
        mtr_heap_destroy();
    }
    pthread_mutex_unlock(&lifecycle_lock);
    pthread_setcancelstate(cancel_state, NULL);
}
