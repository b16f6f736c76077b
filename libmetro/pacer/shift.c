#include "pacer/shift.h"

#include "base/clock.h"
#include "pacer/pacer.h"
#include "pacer/policy.h"
#include "pacer/stats.h"
#include "pacer/tracing.h"

#include <string.h>

/* While a thread is in the way, the collector looks less and less often. */
#define LEAST_BACK_OFF_NS (20 * MTR_US)
#define MOST_BACK_OFF_NS (4 * MTR_MS)

/* With no timer to keep, how often it stops to see what has changed. */
#define UNTIMED_RUN_NS (100 * MTR_US)

/* Collector thread only. */
static struct {
    mtr_timer timer;
    mtr_stride stride;
    uint64_t cpu_ns; /* its clock, at the last charge */
    uint64_t retry_ns;
    uint64_t back_off_ns;
    mtr_slot promised; /* what it last went to sleep for */
} shift;

void mtr_shift_reset(void)
{
    memset(&shift, 0, sizeof shift);
    shift.promised.due_ns = MTR_NEVER;
    mtr_timer_init(&shift.timer, mtr_pacer.config.quantum, mtr_pacer.config.window);
}

static bool is_timed(void)
{
    return mtr_pacer.config.schedule != METRO_SCHEDULE_CONCURRENT && !mtr_pacer.config.stress &&
           !atomic_load(&mtr_pacer.wanted_pages);
}

static void back_off(uint64_t now_ns, bool got_somewhere)
{
    const uint64_t longer_ns = shift.back_off_ns + shift.back_off_ns / 4 + LEAST_BACK_OFF_NS / 4;
    shift.back_off_ns = got_somewhere ? LEAST_BACK_OFF_NS : mtr_min(longer_ns, MOST_BACK_OFF_NS);
    shift.retry_ns = now_ns + shift.back_off_ns;
}

/* Returns the time that it spent on a CPU, and sets *utilization to the program's share. */
static uint64_t charge(mtr_slot slot, uint64_t start_ns, uint64_t end_ns, double *utilization)
{
    const uint64_t cpu_ns = mtr_pacer_clock.thread_cpu_ns();
    const uint64_t spent_ns = cpu_ns - shift.cpu_ns;
    shift.cpu_ns = cpu_ns;
    /* These two promise no utilization. */
    *utilization = 1;
    if (mtr_pacer.config.schedule != METRO_SCHEDULE_CONCURRENT && !mtr_pacer.config.stress)
        *utilization = mtr_timer_charge(&shift.timer, slot, start_ns, end_ns, spent_ns);
    return mtr_min(spent_ns, end_ns - start_ns);
}

static mtr_slot next_slot(double share)
{
    mtr_slot slot =
        is_timed() ? mtr_timer_next(&shift.timer, share) : (mtr_slot){0, UNTIMED_RUN_NS};
    slot.due_ns = mtr_max(slot.due_ns, shift.retry_ns);
    return slot;
}

static void run_quantum(mtr_slot slot, uint64_t start_ns)
{
    const mtr_step last = mtr_run_steps(&shift.stride, mtr_policy_step, mtr_pacer_clock.now_ns(),
                                        start_ns + slot.run_ns);
    double utilization;
    const uint64_t run_ns = charge(slot, start_ns, last.end_ns, &utilization);
    const bool is_breach = mtr_stats_quantum(run_ns, utilization);
    mtr_tracing_quantum(start_ns, last.end_ns, run_ns, shift.timer.wake_up_ns, is_breach);
    if (last.progress == MTR_BLOCKED)
        back_off(last.end_ns, run_ns > LEAST_BACK_OFF_NS / 2);
    else
        shift.retry_ns = shift.back_off_ns = 0;
}

uint64_t mtr_shift_work(void)
{
    const uint64_t start_ns = mtr_pacer_clock.now_ns();
    mtr_orders orders = mtr_policy_review(false);
    /* The slot that it slept for stands: to wake for nothing would cost more than it saves. */
    mtr_slot slot = shift.promised;
    if (orders.needs_thread && (start_ns < slot.due_ns || !is_timed()))
        slot = next_slot(orders.share);
    if (orders.needs_thread && start_ns >= slot.due_ns) {
        run_quantum(slot, start_ns);
        /* If that ended the cycle, there is no need to wake again to find out. */
        orders = mtr_policy_review(false);
    } else if (MTR_RULE(CHARGE_EVERY_WAKE_UP)) {
        charge((mtr_slot){0}, start_ns, mtr_pacer_clock.now_ns(), &(double){0});
    }
    if (orders.is_contended) {
        back_off(mtr_pacer_clock.now_ns(), false);
        orders.share = 1 - atomic_load(&mtr_pacer.utilization);
    }
    shift.promised = orders.needs_thread || orders.is_contended ? next_slot(orders.share)
                                                                : (mtr_slot){MTR_NEVER, 0};
    return shift.promised.due_ns;
}
