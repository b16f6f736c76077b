#include "pacer/shift.h"

#include "base/clock.h"
#include "pacer/pacer.h"
#include "pacer/policy.h"
#include "pacer/stats.h"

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
    uint64_t due_ns; /* what it last went to sleep for */
} shift;

void mtr_shift_reset(void)
{
    memset(&shift, 0, sizeof shift);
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

/* Returns the program's share of the window, and sets *run_ns to the time spent on a CPU. */
static double charge(mtr_slot slot, uint64_t start_ns, uint64_t end_ns, uint64_t *run_ns)
{
    const uint64_t cpu_ns = mtr_pacer_clock.thread_cpu_ns();
    const uint64_t spent_ns = cpu_ns - shift.cpu_ns;
    shift.cpu_ns = cpu_ns;
    *run_ns = mtr_min(spent_ns, end_ns - start_ns);
    /* These two promise no utilization. */
    if (mtr_pacer.config.schedule == METRO_SCHEDULE_CONCURRENT || mtr_pacer.config.stress)
        return 1;
    /* Only after a timed sleep is the rest of that time what a wake-up costs. */
    const bool slept = shift.due_ns && shift.due_ns <= start_ns;
    return mtr_timer_charge(&shift.timer, slot, start_ns, end_ns, slept ? spent_ns : *run_ns);
}

static uint64_t sleep_until(uint64_t due_ns)
{
    shift.due_ns = due_ns;
    return due_ns;
}

uint64_t mtr_shift_work(void)
{
    const uint64_t start_ns = mtr_pacer_clock.now_ns();
    const mtr_orders orders = mtr_policy_review(false);
    if (orders.is_contended) {
        back_off(mtr_pacer_clock.now_ns(), false);
        return sleep_until(shift.retry_ns);
    }
    if (!orders.needs_thread)
        return sleep_until(MTR_NEVER);

    const bool timed = is_timed();
    const mtr_slot slot =
        timed ? mtr_timer_next(&shift.timer, orders.share) : (mtr_slot){0, UNTIMED_RUN_NS};
    /* The slot that it slept for stands, even if a new estimate would put it a little later. */
    const uint64_t due_ns = mtr_max(slot.due_ns, shift.retry_ns);
    if (start_ns + shift.timer.quantum_ns / 64 < due_ns)
        return sleep_until(due_ns);

    const mtr_step last = mtr_run_steps(&shift.stride, mtr_policy_step, mtr_pacer_clock.now_ns(),
                                        start_ns + slot.run_ns);
    uint64_t run_ns;
    const double utilization = charge(slot, start_ns, last.end_ns, &run_ns);
    mtr_stats_quantum(run_ns, utilization);
    if (last.progress == MTR_BLOCKED)
        back_off(last.end_ns, run_ns > LEAST_BACK_OFF_NS / 2);
    else
        shift.retry_ns = shift.back_off_ns = 0;
    if (last.progress == MTR_DONE || !is_timed())
        return sleep_until(shift.retry_ns);
    return sleep_until(mtr_max(mtr_timer_next(&shift.timer, orders.share).due_ns, shift.retry_ns));
}
