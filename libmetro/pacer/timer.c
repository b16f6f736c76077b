#include "pacer/timer.h"

#include "base/clock.h"
#include "base/counter.h"
#include "base/rules.h"

/* A thread that is running leaves its section within this; any other needs the CPU. */
#define SPIN_NS (3 * MTR_US)

/* Cached work can turn into a miss for every other unit at any moment. */
#define WORST_UNIT_NS 40.0

/* After a rest, even the page tables may be cold. So a run starts small, and doubles. */
#define FIRST_BUDGET 32

/* A wake-up costs the kernel's work that this thread's CPU clock sees, and about as much again that
 * it does not: the timer's interrupt, and the switch back. */
#define WAKE_UP_FACTOR 2.0
#define FIRST_WAKE_UP_NS 14e3
#define LEAST_WAKE_UP_NS 2e3
#define MOST_WAKE_UP_NS 50e3

/* Kept back from each run, for a last step that is slower than it should be. */
#define GUARD_NS MTR_US

static int64_t budget_for(const mtr_stride *stride, uint64_t left_ns)
{
    const double cost_ns = stride->cost_ns[stride->next.number];
    if (!MTR_RULE(STEPS_SHRINK))
        return left_ns ? MTR_MOST_BUDGET : 0;
    if (stride->next.indivisible)
        return (double)left_ns > cost_ns ? MTR_MOST_BUDGET : 0;
    const double units = (double)left_ns / mtr_larger(2 * cost_ns, WORST_UNIT_NS);
    return (int64_t)mtr_clamp(units, 0, MTR_MOST_BUDGET);
}

/* The recent peak, which one preempted step can no more than double. */
static void learn(mtr_stride *stride, int64_t budget, uint64_t spent_ns)
{
    double *const cost_ns = &stride->cost_ns[stride->next.number];
    const double units = stride->next.indivisible ? 1 : (double)budget;
    const double most_ns = mtr_larger(2 * *cost_ns, stride->next.indivisible ? 8e3 : WORST_UNIT_NS);
    *cost_ns = mtr_clamp((double)spent_ns / units, *cost_ns * 0.95, most_ns);
}

mtr_step mtr_run_steps(mtr_stride *stride, mtr_step_function *step, uint64_t start_ns,
                       uint64_t deadline_ns)
{
    mtr_step last = {.end_ns = start_ns};
    uint64_t advanced_ns = start_ns;
    int64_t budget = budget_for(stride, mtr_excess(deadline_ns, start_ns));
    budget = budget < FIRST_BUDGET ? MTR_LEAST_BUDGET : FIRST_BUDGET;
    do {
        const uint64_t before_ns = last.end_ns;
        last = step(budget, before_ns);
        if (last.progress != MTR_BLOCKED) {
            learn(stride, budget, last.end_ns - before_ns);
            advanced_ns = last.end_ns;
        }
        stride->next = last.next;
        budget =
            (int64_t)mtr_min((uint64_t)budget_for(stride, mtr_excess(deadline_ns, last.end_ns)),
                             2 * (uint64_t)budget);
    } while (last.progress != MTR_DONE && last.end_ns - advanced_ns < SPIN_NS &&
             budget >= MTR_LEAST_BUDGET);
    return last;
}

void mtr_timer_init(mtr_timer *timer, uint64_t quantum_ns, uint64_t window_ns)
{
    *timer = (mtr_timer){
        .quantum_ns = quantum_ns, .window_ns = window_ns, .wake_up_ns = FIRST_WAKE_UP_NS};
}

static uint64_t wake_up_ns(const mtr_timer *timer)
{
    return MTR_RULE(CHARGE_WAKE_UPS) ? (uint64_t)timer->wake_up_ns : 0;
}

static uint64_t allowed_from_ns(const mtr_timer *timer, uint64_t charge_ns, uint64_t budget_ns)
{
    return MTR_RULE(SLIDING_WINDOW) ? mtr_window_earliest(&timer->account, charge_ns, budget_ns)
                                    : 0;
}

mtr_slot mtr_timer_next(const mtr_timer *timer, double share)
{
    /* A whole number of equal runs to a window uses all of the share. */
    const uint64_t budget_ns = mtr_max((uint64_t)((double)timer->window_ns * share + 0.5), 1);
    const uint64_t runs = (budget_ns - 1) / (timer->quantum_ns + wake_up_ns(timer)) + 1;
    /* A run much shorter than its wake-up would get nothing done. */
    const uint64_t least_ns =
        wake_up_ns(timer) + mtr_min(timer->quantum_ns, wake_up_ns(timer) / 2) + GUARD_NS;
    uint64_t charge_ns = mtr_max(budget_ns / runs, least_ns);

    /* Resting in proportion spreads the runs evenly, and pays back an overrun. */
    const uint64_t rested_ns =
        timer->last_end_ns + (uint64_t)((double)timer->last_charge_ns * (1 - share) / share);

    /* After runs that were cut short, a part of one may fit long before the whole does. */
    while (charge_ns > 16 * wake_up_ns(timer) + 2 * GUARD_NS &&
           allowed_from_ns(timer, charge_ns, budget_ns) > rested_ns + charge_ns / 2)
        charge_ns /= 2;
    return (mtr_slot){mtr_max(rested_ns, allowed_from_ns(timer, charge_ns, budget_ns)),
                      mtr_excess(charge_ns, wake_up_ns(timer) + GUARD_NS)};
}

double mtr_timer_charge(mtr_timer *timer, mtr_slot slot, uint64_t start_ns, uint64_t end_ns,
                        uint64_t cpu_ns)
{
    const uint64_t run_ns = mtr_min(end_ns - start_ns, cpu_ns);
    const bool slept = slot.due_ns > timer->last_end_ns;
    const uint64_t charge_ns = run_ns + wake_up_ns(timer);
    /* Half of a wake-up comes before the run. If it was preempted, take it as late as it may be. */
    const uint64_t from_ns =
        mtr_max(mtr_excess(end_ns - run_ns, wake_up_ns(timer) / 2), mtr_min(slot.due_ns, start_ns));
    timer->last_charge_ns = charge_ns;
    timer->last_end_ns = from_ns + charge_ns;
    /* Only a run that slept until it was due shows what a timed wake-up costs. */
    if (cpu_ns > run_ns && slept) {
        const double seen_ns = (double)(cpu_ns - run_ns) * WAKE_UP_FACTOR;
        const double most_ns = mtr_clamp(2 * timer->wake_up_ns, 0, MOST_WAKE_UP_NS);
        timer->wake_up_ns +=
            (mtr_clamp(seen_ns, LEAST_WAKE_UP_NS, most_ns) - timer->wake_up_ns) / 16;
    }
    return mtr_window_add(&timer->account, timer->window_ns, from_ns, timer->last_end_ns);
}
