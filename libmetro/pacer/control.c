/* The calls with which a program steers the collector. */
#include "base/clock.h"
#include "base/message.h"
#include "mutator/handshake.h"
#include "pacer/pacer.h"
#include "pacer/policy.h"
#include "pacer/runtime.h"
#include "pacer/tracing.h"

#include <errno.h>

/* Less time than this is not worth a step that may take a system call. */
#define LEAST_SPARE_NS (10 * MTR_US)

void metro_collect(void)
{
    if (mtr_runtime_start_if_needed() != 0)
        return;
    mtr_runtime_need_collector("metro_collect");
    if (metro_self_->limit && !mtr_heap.prefaulted)
        mtr_thread_trim(mtr_self());
    const uint64_t start_ns = mtr_pacer_clock.now_ns();
    const uint64_t ticket = atomic_fetch_add(&mtr_pacer.collections_asked, 1) + 1;
    mtr_event_raise(&mtr_pacer.wake);
    for (uint32_t seen = mtr_event_count(&mtr_pacer.collection_done);
         atomic_load(&mtr_pacer.collections_done) < ticket;
         seen = mtr_event_count(&mtr_pacer.collection_done))
        mtr_pacer_clock.wait(&mtr_pacer.collection_done, seen, MTR_NEVER);
    mtr_tracing_stall(MTR_CAUSE_COLLECT, start_ns, mtr_pacer_clock.now_ns());
}

void metro_collect_start(void)
{
    if (mtr_runtime_start_if_needed() == 0)
        mtr_pacer_ask(&mtr_pacer.start_asked);
}

uint64_t metro_now(void)
{
    return mtr_pacer_clock.now_ns();
}

static mtr_step step_as_volunteer(int64_t budget, uint64_t start_ns)
{
    /* Acknowledging its own handshakes saves a lone thread every membarrier. */
    mtr_leave(mtr_enter());
    return mtr_policy_step(budget, start_ns);
}

bool metro_collect_until(uint64_t deadline)
{
    if (!mtr_runtime_is_running())
        return false;
    const int saved_errno = errno;
    mtr_stride stride = {0};
    mtr_progress progress = MTR_DONE;
    mtr_orders orders;
    /* A cycle that moved something has a sequel. */
    do {
        orders = mtr_policy_review(true);
        const uint64_t now_ns = mtr_pacer_clock.now_ns();
        if (!orders.is_running || now_ns + LEAST_SPARE_NS > deadline)
            break;
        const mtr_step last = mtr_run_steps(&stride, step_as_volunteer, now_ns, deadline);
        mtr_tracing_stall(MTR_CAUSE_SPARE_TIME, now_ns, last.end_ns);
        progress = last.progress;
    } while (progress == MTR_DONE);
    /* The review may have taken in a request that was meant for the collector thread. */
    if (orders.needs_thread)
        mtr_event_raise(&mtr_pacer.wake);
    errno = saved_errno;
    return orders.is_running || orders.is_contended;
}

int metro_set_utilization(double utilization)
{
    if (!(utilization >= 0.01 && utilization <= 0.99))
        return mtr_fail(EINVAL, "metro_set_utilization: %g is not from 0.01 to 0.99", utilization);
    if (mtr_runtime_start_if_needed() != 0)
        return -1;
    mtr_runtime_check_utilization(utilization);
    atomic_store(&mtr_pacer.utilization, utilization);
    mtr_tracing_config();
    /* The trigger depends on it. */
    atomic_store(&mtr_pacer.at_checkpoint, true);
    mtr_event_raise(&mtr_pacer.wake);
    return 0;
}

int metro_set_realtime(bool realtime)
{
    if (mtr_runtime_start_if_needed() != 0 || mtr_thread_attach() != 0)
        return -1;
    mtr_thread_set_realtime(mtr_self(), realtime);
    mtr_pacer_ask(&mtr_pacer.at_checkpoint);
    return 0;
}
