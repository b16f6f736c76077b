#include "live/pace.h"

#include "base/clock.h"
#include "base/counter.h"
#include "base/event.h"
#include "live/cores.h"
#include "pacer/timer.h"
#include "trace/ring.h"

#include <sched.h>

/* A sched_yield that takes longer has let another thread run. */
#define IDLE_YIELD_NS (20 * MTR_US)
/* How long such a thread is then left in peace, for each unit of time that it ran. */
#define DEFERENCE 4
/* A check that lasts longer takes idle time too, unless the user has given it a share. */
#define UNHURRIED_NS MTR_SECOND

_Static_assert(MTR_STAGES < MTR_STEP_KINDS, "each stage learns its own cost");

static _Atomic uint32_t waiting_count;
static mtr_event waiter_arrived;

static struct {
    mtr_timer timer;
    mtr_stride stride;
    double share;
    uint64_t cpu_ns; /* its clock, at the last charge */
    void (*note)(const mtr_run *run);
    mtr_work *work;
    mtr_stage stage;
    bool next_is_indivisible;
    bool has_choice_of_core;
    uint64_t hurry_from_ns;
    uint64_t core_busy_until_ns;
} pace;

void mtr_pace_make_way(void)
{
    atomic_fetch_add(&waiting_count, 1);
    mtr_event_raise(&waiter_arrived);
}

void mtr_pace_way_is_clear(void)
{
    atomic_fetch_sub(&waiting_count, 1);
}

bool mtr_pace_must_make_way(void)
{
    return atomic_load(&waiting_count) != 0;
}

void mtr_pace_after_fork(void)
{
    atomic_store(&waiting_count, 0);
}

void mtr_pace_begin(const mtr_settings *settings)
{
    mtr_ask_for_prompt_wake_ups(settings->quantum_ns);
    mtr_timer_init(&pace.timer, settings->quantum_ns, MTR_QUANTA_IN_WINDOW * settings->quantum_ns);
    pace.share = 1 - settings->utilization;
    pace.has_choice_of_core = mtr_cores_begin();
    pace.hurry_from_ns = MTR_NEVER;
    if (!settings->has_utilization)
        mtr_pace_hurry_from(mtr_now_ns() + UNHURRIED_NS);
    mtr_pace_report_to(mtr_live_trace_run);
}

void mtr_pace_report_to(void (*note)(const mtr_run *run))
{
    pace.cpu_ns = mtr_thread_cpu_ns();
    pace.note = note;
}

void mtr_pace_hurry_from(uint64_t time_ns)
{
    if (pace.has_choice_of_core)
        pace.hurry_from_ns = mtr_min(pace.hurry_from_ns, time_ns);
}

static bool core_is_idle(void)
{
    const uint64_t before_ns = mtr_now_ns();
    if (before_ns < pace.hurry_from_ns || before_ns < pace.core_busy_until_ns)
        return false;
    sched_yield();
    const uint64_t away_ns = mtr_now_ns() - before_ns;
    if (away_ns > IDLE_YIELD_NS)
        pace.core_busy_until_ns = before_ns + away_ns + DEFERENCE * away_ns;
    return away_ns <= IDLE_YIELD_NS;
}

static bool sleep_until(uint64_t due_ns)
{
    for (;;) {
        const uint32_t seen = mtr_event_count(&waiter_arrived);
        if (mtr_pace_must_make_way())
            return false;
        if (mtr_now_ns() >= due_ns)
            return true;
        mtr_event_wait(&waiter_arrived, seen, due_ns);
    }
}

void mtr_pace_next_is_indivisible(void)
{
    pace.next_is_indivisible = true;
}

static mtr_step take_step(int64_t budget, uint64_t start_ns)
{
    (void)start_ns;
    pace.next_is_indivisible = false;
    const bool has_more = pace.work((size_t)budget);
    const mtr_step_kind next = {(uint8_t)(pace.next_is_indivisible ? MTR_STAGES : pace.stage),
                                pace.next_is_indivisible};
    return (mtr_step){has_more ? MTR_WORKING : MTR_DONE, mtr_now_ns(), next};
}

static uint64_t take_cpu_ns(void)
{
    const uint64_t before_ns = pace.cpu_ns;
    pace.cpu_ns = mtr_thread_cpu_ns();
    return pace.cpu_ns - before_ns;
}

bool mtr_pace(mtr_stage stage, mtr_work *work)
{
    pace.work = work;
    pace.stage = stage;
    pace.stride.next = (mtr_step_kind){(uint8_t)stage, false};
    for (mtr_step last = {.progress = MTR_WORKING}; last.progress != MTR_DONE;) {
        /* Idle time takes nothing from the program, so it is not charged. */
        const bool is_free = core_is_idle();
        const mtr_slot slot = is_free ? (mtr_slot){0, pace.timer.quantum_ns}
                                      : mtr_timer_next(&pace.timer, pace.share);
        if (!sleep_until(slot.due_ns))
            return false;
        const uint64_t start_ns = mtr_now_ns();
        mtr_cores_review(start_ns);
        last = mtr_run_steps(&pace.stride, take_step, mtr_now_ns(), start_ns + slot.run_ns);
        const uint64_t cpu_ns = take_cpu_ns();
        if (!is_free)
            mtr_timer_charge(&pace.timer, slot, start_ns, last.end_ns, cpu_ns);
        pace.note(&(mtr_run){start_ns, last.end_ns, mtr_min(cpu_ns, last.end_ns - start_ns),
                             is_free ? 0 : (uint32_t)pace.timer.wake_up_ns, mtr_current_cpu(),
                             (uint8_t)stage});
    }
    return true;
}

void mtr_pace_rest_after(uint64_t start_ns, uint64_t end_ns)
{
    take_cpu_ns();
    mtr_timer_charge(&pace.timer, (mtr_slot){start_ns, 0}, start_ns, end_ns, end_ns - start_ns);
    sleep_until(mtr_timer_next(&pace.timer, pace.share).due_ns);
}
