#include "pacer/assist.h"

#include "base/clock.h"
#include "pacer/pacer.h"
#include "pacer/policy.h"
#include "pacer/space.h"

/* Small enough that a payment is a few steps. */
#define PROPORTIONAL_METER_BYTES ((size_t)2048)

/* Debt that was left unpaid is made up by paying at most this much more than is due. */
#define CATCH_UP 0.25

/* A thread that is this many payments behind pays double, and under `adapt` rests for whoever is
 * in its way. */
#define MOST_PAYMENTS_BEHIND 8

/* A thread that is running leaves its section within this. */
#define SPIN_NS (3 * MTR_US)

/* The kernel may lengthen a sleep by the thread's timer slack, which is this by default. */
#define TIMER_SLACK_NS (50 * MTR_US)

size_t mtr_assist_meter_bytes(const metro_config *config)
{
    if (config->schedule == METRO_SCHEDULE_WORK)
        return config->work_allocated;
    return config->schedule == METRO_SCHEDULE_PROPORTIONAL ? PROPORTIONAL_METER_BYTES : 0;
}

static bool may_rest(const mtr_thread *self)
{
    return mtr_pacer.config.pressure == METRO_PRESSURE_ADAPT && !mtr_borrow_depth(self);
}

static void rest(uint64_t now_ns, uint64_t slice_ns)
{
    static mtr_event never_raised;
    mtr_pacer_clock.wait(&never_raised, 0,
                         now_ns + mtr_max(mtr_excess(slice_ns, TIMER_SLACK_NS), 5 * MTR_US));
    mtr_stats_stall(MTR_STALL_SLOWED, now_ns, mtr_pacer_clock.now_ns());
}

/* All threads share one pace. Whoever finds it a quantum ahead of the clock rests for that long. */
static void keep_pace(const mtr_thread *self, uint64_t bytes)
{
    const double ns_per_byte = atomic_load_explicit(&mtr_pacer.ns_per_byte, memory_order_relaxed);
    if (ns_per_byte <= 0 || !may_rest(self))
        return;
    const uint64_t quantum_ns = mtr_pacer.config.quantum;
    const uint64_t now_ns = mtr_pacer_clock.now_ns();
    const uint64_t cost_ns =
        (uint64_t)mtr_clamp(ns_per_byte * (double)bytes, 0, 4 * (double)quantum_ns);
    const uint64_t ahead_ns = mtr_excess(atomic_load(&mtr_pacer.paced_until_ns), now_ns) + cost_ns;
    atomic_store(&mtr_pacer.paced_until_ns, now_ns + mtr_min(ahead_ns, 4 * quantum_ns));
    if (ahead_ns >= mtr_min(quantum_ns, MTR_MS))
        rest(now_ns, mtr_min(ahead_ns, quantum_ns));
}

static double units_per_byte_by_rule(void)
{
    const metro_config *const config = &mtr_pacer.config;
    if (config->schedule == METRO_SCHEDULE_WORK)
        return (double)config->work_traced / (double)config->work_allocated / MTR_UNIT_BYTES;
    return mtr_model_increments(config, (double)mtr_read(&mtr_pacer.room_bytes),
                                mtr_space_free_for_blocks()) *
           MTR_INCREMENT_UNITS / MTR_BLOCK_BYTES;
}

/* Runs steps worth *units, and leaves there what it could not. */
static mtr_step work_off(uint64_t *units, uint64_t start_ns)
{
    mtr_step step = {MTR_WORKING, start_ns, {0}};
    uint64_t advanced_ns = start_ns;
    while (*units && step.progress != MTR_DONE && step.end_ns - advanced_ns < SPIN_NS) {
        /* Acknowledging its own handshakes saves a lone thread every membarrier. */
        mtr_leave(mtr_enter());
        step = mtr_policy_pay((int64_t)mtr_min(*units, MTR_MOST_BUDGET), step.end_ns, units);
        advanced_ns = step.progress == MTR_BLOCKED ? advanced_ns : step.end_ns;
    }
    return step;
}

static void pay(mtr_thread *self, uint64_t bytes)
{
    const uint64_t start_ns = mtr_pacer_clock.now_ns();
    const mtr_orders orders = mtr_policy_review(false);
    if (!orders.is_contended && !(orders.is_running && atomic_load(&mtr_pacer.is_due))) {
        self->debt = 0;
        return;
    }
    const double by_rule = units_per_byte_by_rule();
    const double by_need = atomic_load(&mtr_pacer.units_per_byte);
    const uint64_t due = (uint64_t)(mtr_clamp(by_need, by_rule, 64 * by_rule) * (double)bytes);
    const bool is_far_behind = self->debt > MOST_PAYMENTS_BEHIND * due;
    const uint64_t payment =
        due + mtr_min(self->debt, is_far_behind ? due : (uint64_t)((double)due * CATCH_UP));
    uint64_t unpaid = payment;
    const mtr_step last = orders.is_contended
                              ? (mtr_step){MTR_BLOCKED, mtr_pacer_clock.now_ns(), {0}}
                              : work_off(&unpaid, start_ns);
    self->debt = last.progress == MTR_DONE ? 0 : self->debt + due - (payment - unpaid);

    mtr_stats_stall(by_need > by_rule ? MTR_STALL_EXTRA_ASSIST : MTR_STALL_ASSIST, start_ns,
                    last.end_ns);
    if (mtr_pacer.config.schedule == METRO_SCHEDULE_PROPORTIONAL)
        mtr_stats_increments((double)(payment - unpaid) / MTR_INCREMENT_UNITS /
                             ((double)bytes / MTR_BLOCK_BYTES));
    if (last.progress == MTR_BLOCKED && is_far_behind && may_rest(self))
        rest(last.end_ns, mtr_min(mtr_pacer.config.quantum, MTR_MS));
}

void mtr_assist_settle(mtr_thread *self)
{
    const bool at_checkpoint = mtr_space_at_checkpoint();
    const bool is_due = atomic_load_explicit(&mtr_pacer.is_due, memory_order_relaxed);
    const bool is_realtime = self->is_realtime && MTR_RULE(REALTIME_NEVER_COLLECTS);
    const uint64_t bytes = self->unreported_bytes;
    if (!mtr_is_metered()) {
        self->unreported_bytes = 0;
        if (at_checkpoint && !is_due)
            mtr_pacer_ask(&mtr_pacer.at_checkpoint);
        if (!is_realtime)
            keep_pace(self, bytes);
        return;
    }
    if (at_checkpoint && !is_due)
        atomic_store(&mtr_pacer.at_checkpoint, true);
    if (bytes < mtr_heap.meter_bytes)
        return;
    self->unreported_bytes = 0;
    if (!at_checkpoint && !is_due)
        self->debt = 0;
    else if (!is_realtime && !mtr_borrow_depth(self))
        pay(self, bytes);
    else if (!atomic_load_explicit(&mtr_pacer.is_attended, memory_order_relaxed))
        mtr_pacer_ask(&mtr_pacer.help_asked);
}
