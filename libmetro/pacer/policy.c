#include "pacer/policy.h"

#include "base/clock.h"
#include "pacer/pacer.h"
#include "pacer/space.h"
#include "pacer/tracing.h"
#include "pacer/turn.h"

#include <string.h>

/* A program that keeps reading an object can cancel its move for ever. */
#define MOST_CYCLES_BEFORE_NULL 8

/* A step that takes longer was preempted, which says nothing of the work's cost. */
#define LONGEST_REAL_STEP_NS (100 * MTR_US)

/* How far towards the trigger allocation must be for spare time to start a cycle. */
#define VOLUNTEER_FROM 0.5

/* Collector only. */
static struct {
    uint64_t collections_served; /* collections_done, once this cycle and its sequel are over */
    bool was_triggered;
    bool is_thorough; /* it serves metro_collect */
    bool is_starved;

    bool is_sequel;    /* of a thorough one */
    bool needs_sequel; /* to free what was emptied, and to turn the read barrier off */
    bool runs_on_schedule;
} policy;

void mtr_policy_reset(void)
{
    memset(&policy, 0, sizeof policy);
}

static uint64_t pages_to_empty(const mtr_cycle_report *so_far)
{
    if (policy.is_starved || mtr_pacer.config.stress || atomic_load(&mtr_pacer.wanted_pages))
        return UINT64_MAX;
    return mtr_space_pages_to_empty(so_far, policy.was_triggered,
                                    policy.is_thorough && !policy.is_sequel);
}

static uint64_t free_pages_to_keep(const mtr_cycle_report *so_far)
{
    return mtr_space_pages_to_keep(so_far, policy.is_thorough);
}

static void start_cycle(uint64_t now_ns)
{
    /* Counted first: a thread that began to wait before it read the count is then seen below. */
    atomic_fetch_add(&mtr_pacer.cycles_started, 1);
    atomic_store(&mtr_pacer.passed_pages, 0);
    policy.is_starved = atomic_exchange(&mtr_pacer.starved, false);
    policy.is_starved |= atomic_load(&mtr_pacer.wanted_pages) != 0;

    const uint64_t done = mtr_read(&mtr_pacer.collections_done);
    policy.is_sequel = policy.collections_served != done;
    if (!policy.is_sequel)
        policy.collections_served = atomic_load(&mtr_pacer.collections_asked);
    policy.is_thorough = policy.collections_served != done;
    policy.runs_on_schedule =
        atomic_load(&mtr_pacer.is_due) && !mtr_is_metered() && !policy.is_starved;

    const bool stress = mtr_pacer.config.stress;
    mtr_space_begin_cycle(now_ns);
    mtr_cycle_start((mtr_cycle_policy){stress, stress && !policy.is_starved, pages_to_empty,
                                       free_pages_to_keep});
}

static bool take_flag(_Atomic bool *flag)
{
    return atomic_load(flag) && atomic_exchange(flag, false);
}

static bool is_demanded(void)
{
    return mtr_pacer.config.stress || atomic_load(&mtr_pacer.starved) ||
           atomic_load(&mtr_pacer.wanted_pages) ||
           atomic_load(&mtr_pacer.collections_asked) != mtr_read(&mtr_pacer.collections_done);
}

static void consider_starting(uint64_t now_ns, bool volunteer)
{
    const bool is_idle = mtr_cycle_stage() == MTR_STAGE_IDLE;
    bool is_due = atomic_load(&mtr_pacer.is_due);
    const bool asked = take_flag(&mtr_pacer.start_asked) || is_demanded();
    const bool help_asked = take_flag(&mtr_pacer.help_asked);
    double nearness = 0;
    if ((is_idle || !is_due) &&
        (take_flag(&mtr_pacer.at_checkpoint) || volunteer || is_due || asked))
        nearness = mtr_space_look(now_ns);
    const bool is_triggered = nearness >= 1;
    const bool is_welcome = volunteer && nearness >= VOLUNTEER_FROM;

    is_due |= is_triggered || asked;
    atomic_store(&mtr_pacer.is_due, is_due);
    if (asked || (is_due && help_asked))
        atomic_store(&mtr_pacer.is_attended, true);
    policy.runs_on_schedule &= !volunteer;
    if (is_idle && (is_due || is_welcome || (volunteer && policy.needs_sequel))) {
        policy.was_triggered |= is_triggered || is_welcome;
        start_cycle(now_ns);
    }
}

mtr_orders mtr_policy_review(bool volunteer)
{
    if (!mtr_turn_take())
        return (mtr_orders){.is_contended = true};
    const uint64_t now_ns = mtr_pacer_clock.now_ns();
    consider_starting(now_ns, volunteer);
    mtr_orders orders = {.is_running = mtr_cycle_stage() != MTR_STAGE_IDLE};
    if (orders.is_running && atomic_load(&mtr_pacer.is_due)) {
        orders.needs_thread = atomic_load(&mtr_pacer.is_attended) || !mtr_is_metered();
        orders.share = mtr_space_relieve(now_ns);
    }
    mtr_turn_give();
    return orders;
}

static void judge_starvation(const mtr_cycle_report *report)
{
    const uint64_t number = atomic_load(&mtr_pacer.cycles_started);
    const bool can_do_more = report->moved.moved_objects || report->moved.cancelled_moves ||
                             mtr_space_was_overtaken(atomic_load(&mtr_pacer.head_pages));
    if (!can_do_more ||
        number - atomic_load(&mtr_pacer.last_served_cycle) >= MOST_CYCLES_BEFORE_NULL)
        atomic_store(&mtr_pacer.exhausted_cycle, number);
}

static void finish_cycle(uint64_t now_ns)
{
    const mtr_cycle_report *const report = mtr_cycle_result();
    mtr_space_end_cycle(report, now_ns, policy.runs_on_schedule);
    mtr_stats_cycle(report);

    /* A sequel is driven as its cycle was. One that the trigger does not also want moves nothing.
     */
    policy.needs_sequel = report->moved.moved_objects;
    policy.was_triggered = policy.needs_sequel && mtr_space_is_short();
    if (!policy.needs_sequel) {
        atomic_store(&mtr_pacer.is_due, false);
        atomic_store(&mtr_pacer.is_attended, false);
    }
    atomic_store(&mtr_pacer.at_checkpoint, false);

    if (policy.is_starved)
        judge_starvation(report);
    if (policy.is_thorough && (policy.is_sequel || !policy.needs_sequel)) {
        atomic_store(&mtr_pacer.collections_done, policy.collections_served);
        mtr_event_raise(&mtr_pacer.collection_done);
    }
    mtr_event_raise(&mtr_pacer.memory_freed);
}

static mtr_activity next_activity(void)
{
    const mtr_stage stage = mtr_cycle_stage();
    if (mtr_cycle_in_handshake() || stage < MTR_STAGE_SCOPES)
        return MTR_HANDSHAKING;
    if (stage < MTR_STAGE_TRACE)
        return MTR_SCANNING_ROOTS;
    if (stage < MTR_STAGE_MARKED)
        return MTR_MARKING;
    if (stage < MTR_STAGE_CHOOSE)
        return MTR_SWEEPING;
    return stage < MTR_STAGE_RELEASE ? MTR_DEFRAGMENTING : MTR_RELEASING;
}

static mtr_step_kind kind_of(mtr_activity activity)
{
    return (mtr_step_kind){(uint8_t)activity,
                           activity == MTR_HANDSHAKING || activity == MTR_RELEASING};
}

static mtr_step take_step(int64_t budget, uint64_t start_ns)
{
    const mtr_stage stage = mtr_cycle_stage();
    const mtr_activity activity = next_activity();
    const mtr_progress progress = mtr_cycle_step(budget);
    const uint64_t end_ns = mtr_pacer_clock.now_ns();
    if (stage == MTR_STAGE_IDLE)
        return (mtr_step){MTR_DONE, end_ns, kind_of(activity)};

    const uint64_t work_ns = mtr_min(end_ns - start_ns, LONGEST_REAL_STEP_NS);
    mtr_space_count_work(activity, work_ns);
    mtr_stats_step(activity, work_ns, end_ns - start_ns);
    mtr_tracing_step(activity, start_ns, end_ns);
    mtr_stats_holdup(progress == MTR_BLOCKED ? mtr_handshake_blocker() : NULL, end_ns);
    if (progress == MTR_DONE)
        finish_cycle(end_ns);
    else if (stage == MTR_STAGE_SWEEP && mtr_space_can_serve_waiters())
        mtr_event_raise(&mtr_pacer.memory_freed);
    return (mtr_step){progress, end_ns, kind_of(next_activity())};
}

mtr_step mtr_policy_pay(int64_t budget, uint64_t start_ns, uint64_t *debt)
{
    if (!mtr_turn_take())
        return (mtr_step){MTR_BLOCKED, mtr_pacer_clock.now_ns(), kind_of(MTR_HANDSHAKING)};
    const bool counts_bytes = mtr_pacer.config.schedule == METRO_SCHEDULE_WORK;
    const uint64_t traced_before = counts_bytes ? mtr_mark_result().bytes : 0;
    const bool is_brief = next_activity() == MTR_HANDSHAKING;
    const mtr_step step = take_step(budget, start_ns);
    const uint64_t traced = counts_bytes ? mtr_excess(mtr_mark_result().bytes, traced_before) : 0;
    mtr_turn_give();

    const uint64_t worth =
        mtr_max(is_brief ? 1 : (uint64_t)budget, (uint64_t)((double)traced / MTR_UNIT_BYTES));
    if (step.progress != MTR_BLOCKED)
        *debt = mtr_excess(*debt, worth);
    return step;
}

mtr_step mtr_policy_step(int64_t budget, uint64_t start_ns)
{
    return mtr_policy_pay(budget, start_ns, &(uint64_t){0});
}
