#include "live/pause.h"

#include "base/clock.h"
#include "base/counter.h"
#include "base/lock.h"
#include "base/rules.h"
#include "check/helper.h"
#include "live/service.h"
#include "pacer/timer.h"

#include <errno.h>

/* Kept back from the budget, for letting the threads go. */
#define RELEASE_NS (50 * MTR_US)
#define RELEASE_EACH_NS (5 * MTR_US)

/* A thread that is let go unseen may get EINTR, so even one who waits for the check waits this. */
#define GRACE_NS (200 * MTR_MS)
#define PATIENCE_NS (30 * MTR_SECOND)

/* It allows for what every last stop has to do: the kernel takes 0.7 ms a GiB to look through the
 * page tables, for one. */
static uint64_t default_budget_ns(const mtr_pauser *pauser)
{
    return MTR_LEAST_DEFAULT_PAUSE_NS + mtr_excess(pauser->stop.thread_count, 16) * 100 * MTR_US +
           mtr_excess(pauser->most_mappings, 200) * 10 * MTR_US +
           mtr_excess(mtr_space.heap.used >> 30, 1) * MTR_MS +
           2 * mtr_excess(pauser->kernel_ns, MTR_MS);
}

uint64_t mtr_pause_budget_ns(const mtr_pauser *pauser)
{
    const uint64_t set_ns = pauser->settings->pause_ns;
    return mtr_max(set_ns ? set_ns : default_budget_ns(pauser), pauser->least_budget_ns);
}

/* A snapshot's list takes as long as the heap is large, as its fork does. */
static int list_mappings(mtr_pauser *pauser, uint64_t deadline_ns)
{
    const bool is_bounded = !pauser->least_budget_ns && MTR_RULE(LISTING_KEEPS_THE_BUDGET);
    const int error = mtr_mappings_read(pauser->mapping_list, &pauser->mappings,
                                        is_bounded ? deadline_ns : MTR_NEVER);
    pauser->most_mappings = mtr_max(pauser->most_mappings, pauser->mappings.count);
    return error;
}

static mtr_outcome stop_and_list(mtr_pauser *pauser, uint64_t deadline_ns)
{
    mtr_line *const failure = &pauser->scan->failure;
    const bool was_closed = mtr_open_to_helper();
    int error = mtr_stop_threads(&pauser->stop, deadline_ns);
    mtr_close_to_helper(was_closed);
    if (error == ETIMEDOUT)
        return MTR_OUTCOME_OVERRAN;
    if (error == EPERM && mtr_service_is_newly_summoned())
        return MTR_OUTCOME_PUT_OFF;
    if (error)
        mtr_stop_explain(error, failure);
    else if ((error = list_mappings(pauser, deadline_ns)) == ETIMEDOUT)
        return MTR_OUTCOME_OVERRAN;
    else if (error)
        mtr_line_set_error(failure, MTR_NO_PROC, error);
    else if (!mtr_roots_list(&pauser->roots, &pauser->stop.threads, &pauser->mappings))
        mtr_line_set_error(failure, "cannot finish the scan", error = ENOMEM);
    return error ? MTR_OUTCOME_FAILED : MTR_OUTCOME_DONE;
}

/* A thread that has been asked to stop will do so, however late, and must then be let go. */
static mtr_outcome release_stragglers(mtr_pauser *pauser, mtr_outcome outcome)
{
    const uint64_t start_ns = mtr_now_ns();
    const uint64_t deadline_ns = start_ns + PATIENCE_NS;
    while (!mtr_stop_release(&pauser->stop)) {
        if (mtr_pace_must_make_way() && mtr_now_ns() >= start_ns + GRACE_NS)
            return MTR_OUTCOME_PUT_OFF;
        if (mtr_now_ns() >= deadline_ns) {
            mtr_stop_explain(ETIMEDOUT, &pauser->scan->failure);
            return MTR_OUTCOME_FAILED;
        }
        mtr_stop_await(deadline_ns);
    }
    return outcome;
}

/* Listing the roots needs it, so no stopped thread may have it. */
static bool take_tables_lock(void)
{
    while (!mtr_pace_must_make_way())
        if (mtr_lock_try(&mtr_tables_lock, mtr_now_ns() + MTR_MS))
            return true;
    return false;
}

mtr_outcome mtr_pause_once(mtr_pauser *pauser, mtr_pause_work *work)
{
    const bool was_closed = mtr_open_to_helper();
    mtr_stop_prepare(&pauser->stop);
    mtr_close_to_helper(was_closed);
    if (!take_tables_lock())
        return MTR_OUTCOME_PUT_OFF;

    const uint64_t start_ns = mtr_now_ns();
    const uint64_t deadline_ns =
        start_ns + mtr_excess(mtr_pause_budget_ns(pauser),
                              RELEASE_NS + pauser->stop.thread_count * RELEASE_EACH_NS);
    mtr_outcome outcome = stop_and_list(pauser, deadline_ns);
    if (outcome == MTR_OUTCOME_DONE && work)
        outcome = work(deadline_ns);
    mtr_lock_release(&mtr_tables_lock);
    const uint64_t end_ns = mtr_now_ns();
    outcome = release_stragglers(pauser, outcome);

    mtr_live_record *const record = &pauser->scan->live;
    record->stops++;
    record->longest_stop_ns = mtr_max(record->longest_stop_ns, end_ns - start_ns);
    mtr_live_trace_stop();
    mtr_pace_rest_after(start_ns, end_ns);
    return outcome;
}

mtr_outcome mtr_pause_patiently(mtr_pauser *pauser, mtr_pause_work *work)
{
    mtr_outcome outcome = MTR_OUTCOME_OVERRAN;
    for (size_t i = 0; outcome == MTR_OUTCOME_OVERRAN && i < MTR_MOST_TRIES; i++)
        outcome = mtr_pause_once(pauser, work);
    return outcome == MTR_OUTCOME_OVERRAN
               ? mtr_pause_give_up(pauser,
                                   "its threads take too long to stop, or its mappings to list")
               : outcome;
}

mtr_outcome mtr_pause_run(mtr_work *work, uint64_t deadline_ns)
{
    while (mtr_now_ns() < deadline_ns || !MTR_RULE(STOPS_KEEP_THEIR_BUDGET))
        if (!work(MTR_MOST_BUDGET))
            return MTR_OUTCOME_DONE;
    return MTR_OUTCOME_OVERRAN;
}

mtr_outcome mtr_pause_give_up(mtr_pauser *pauser, const char *cause)
{
    mtr_line *const failure = &pauser->scan->failure;
    mtr_line_set(failure, "it did not converge on a pause of ");
    mtr_line_add_number(failure, mtr_pause_budget_ns(pauser) / MTR_US, 10);
    mtr_line_add(failure, "us, because ");
    mtr_line_add(failure, cause);
    mtr_line_add(failure, pauser->least_budget_ns ? ". Raise --pause"
                                                  : ". Raise --pause, or use --method fork");
    return MTR_OUTCOME_FAILED;
}

mtr_outcome mtr_pause_fail(mtr_pauser *pauser, const char *what, int error)
{
    mtr_line_set_error(&pauser->scan->failure, what, error);
    return MTR_OUTCOME_FAILED;
}
