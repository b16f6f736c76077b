/* Rounds of sweeping protect and read what has been written, while the program runs. The first
 * reads everything. Once a round is short, or rounds get no shorter, a stop reads the rest.
 *
 * The program's mappings are registered only in a stop. A list that was out of date could split one
 * in two, and mremap refuses that. A mapping that is new, or has moved, has no protected page, so
 * all of it counts as written. But one that moves can merge with a neighbour, which is then no
 * longer registered, and whose pages look protected whatever is written. So a mapping's protection
 * is lifted whenever it is registered anew. */
#include "live/proof.h"

#include "base/clock.h"
#include "base/counter.h"
#include "base/rules.h"
#include "live/pages.h"
#include "live/suspects.h"
#include "live/sweep.h"
#include "scan/mark.h"

/* A round whose reading takes this part of the budget leads to a stop, though the next may gain. */
#define SHORT_ROUNDS_IN_BUDGET 8
/* A round with more than this share of the pages of the one before has not gained. */
#define GAIN 0.85
/* A round that is too long for a stop to be tried counts as this many tries. */
#define TRIES_FOR_A_LONG_ROUND 8
/* The program pays for a write to each page in each round, so a long proof takes idle time too. */
#define UNHURRIED_NS (500 * MTR_MS)
/* To follow one suspect takes about as long as to sweep this much. */
#define BYTES_FOR_A_SUSPECT 2048

static mtr_pauser *pausing;
static mtr_pause_work *also_in_stop;
static bool is_registered;
static bool is_heap_tracked;
static uintptr_t released_to;
static size_t next_mapping;

/* Only success shows that the protection is this check's, and not the program's own. The first
 * time, all mappings are new, and are lifted after the stop. */
static bool track(mtr_range range)
{
    const bool is_new = is_registered && !mtr_tracking_has(range.start);
    if (!mtr_tracking_add(range))
        return !MTR_RULE(OTHERS_PROTECTION_IS_NOT_TRUSTED);
    if (!is_new || !MTR_RULE(OLD_PROTECTION_IS_LIFTED) || mtr_tracking_lift(range))
        return true;
    mtr_tracking_remove(range);
    return false;
}

static mtr_outcome register_all(uint64_t deadline_ns)
{
    const mtr_root *const roots = pausing->roots.found.items;
    mtr_mapping *const mappings = pausing->mappings.items;
    const mtr_mapping *last = NULL;
    for (size_t i = 0; i < pausing->roots.found.count; i++) {
        const mtr_mapping *const mapping = roots[i].mapping;
        if (!mapping || mapping == last || (mapping->has_file && !mapping->is_writable))
            continue;
        if (mtr_now_ns() >= deadline_ns && MTR_RULE(LISTING_KEEPS_THE_BUDGET))
            return MTR_OUTCOME_OVERRAN;
        last = mapping;
        mappings[mapping - mappings].is_tracked = track(mapping->range);
    }
    const uintptr_t heap = mtr_heap_range().start;
    is_heap_tracked = mtr_tracking_add((mtr_range){heap, heap + mtr_space.heap.capacity});
    is_registered = true;
    return MTR_OUTCOME_DONE;
}

static bool lift_some(size_t budget)
{
    static mtr_page_run runs[MTR_MOST_RUNS];
    (void)budget;
    const mtr_mapping *const all = pausing->mappings.items;
    while (next_mapping < pausing->mappings.count &&
           (!all[next_mapping].is_tracked || released_to >= all[next_mapping].range.end))
        next_mapping++;
    if (next_mapping == pausing->mappings.count)
        return false;
    mtr_range rest =
        mtr_range_within(all[next_mapping].range, (mtr_range){released_to, UINTPTR_MAX});
    released_to = rest.end;
    if (mtr_pages_find(&rest, MTR_PAGES_IN_USE, 1, runs) > 0) {
        const uintptr_t start = runs[0].range.start;
        released_to = mtr_min(start + MTR_PAGE_TABLE_BYTES, released_to);
        if (mtr_pages_find(&(mtr_range){start, released_to}, MTR_PAGES_UNWRITTEN, 1, runs) > 0)
            mtr_tracking_lift((mtr_range){start, released_to});
    }
    mtr_pace_next_is_indivisible();
    return true;
}

/* Of the program's own mappings. False if the check had to make way. */
static bool lift_protection(void)
{
    next_mapping = released_to = 0;
    return mtr_pace(MTR_STAGE_RELEASE, lift_some);
}

static mtr_outcome checked(mtr_outcome outcome)
{
    return outcome == MTR_OUTCOME_DONE && mtr_sweep_error()
               ? mtr_pause_fail(pausing, "cannot tell which pages were written", mtr_sweep_error())
               : outcome;
}

static mtr_outcome read_the_rest(uint64_t deadline_ns)
{
    mtr_outcome outcome = register_all(deadline_ns);
    if (outcome != MTR_OUTCOME_DONE || (outcome = also_in_stop(deadline_ns)) != MTR_OUTCOME_DONE)
        return outcome;
    MTR_RACE_POINT(IN_LAST_STOP);
    mtr_sweep_begin(MTR_SWEEP_LAST, &pausing->roots, is_heap_tracked);
    const mtr_outcome swept = checked(mtr_pause_run(mtr_sweep_step, deadline_ns));
    return swept == MTR_OUTCOME_OVERRAN && !MTR_RULE(OVERRUNS_PROVE_NOTHING) ? MTR_OUTCOME_DONE
                                                                             : swept;
}

static mtr_outcome run_round(void)
{
    mtr_sweep_begin(MTR_SWEEP_ROUND, &pausing->roots, is_heap_tracked);
    return checked(mtr_pace(MTR_STAGE_SWEEP, mtr_sweep_step) &&
                           mtr_pace(MTR_STAGE_LIST, mtr_suspects_search)
                       ? MTR_OUTCOME_DONE
                       : MTR_OUTCOME_PUT_OFF);
}

static mtr_outcome converge(void)
{
    bool is_hurried = false;
    bool was_tried = false;
    mtr_sweep_work round = {.pages = SIZE_MAX};
    for (size_t tries = 0; tries < MTR_MOST_TRIES;) {
        const size_t last_pages = round.pages;
        mtr_outcome outcome = run_round();
        if (outcome != MTR_OUTCOME_DONE || !mtr_suspects_remain())
            return outcome;
        round = mtr_sweep_work_done();
        const uint64_t budget_ns = mtr_pause_budget_ns(pausing);
        const bool is_short = round.reading_ns < budget_ns / SHORT_ROUNDS_IN_BUDGET;
        if (!is_short && (double)round.pages < GAIN * (double)last_pages)
            continue;
        if (!is_short && !is_hurried) {
            is_hurried = true;
            mtr_pace_hurry_from(0);
            round.pages = SIZE_MAX;
            continue;
        }
        was_tried = round.reading_ns < 2 * budget_ns;
        tries += was_tried ? 1 : TRIES_FOR_A_LONG_ROUND;
        if (!was_tried)
            continue;
        MTR_RACE_POINT(SWEPT);
        if ((outcome = mtr_pause_once(pausing, read_the_rest)) != MTR_OUTCOME_OVERRAN)
            return outcome;
        round.pages = SIZE_MAX;
    }
    return mtr_pause_give_up(
        pausing, was_tried ? "too much is left to read in a stop: written pages, shared "
                             "memory, mappings, descriptors or threads"
                           : "the program writes pages faster than they can be read");
}

/* Where the program relinks much, marking misses much. To follow all that under protection would
 * make the first round long, so it is done before. False if the check had to make way. */
static bool thin_out_suspects(void)
{
    if (mtr_suspects_flagged() < mtr_mark_covered_bytes() / BYTES_FOR_A_SUSPECT)
        return true;
    mtr_sweep_begin(MTR_SWEEP_SNAPSHOT, &pausing->roots, false);
    return mtr_pace(MTR_STAGE_MARK, mtr_sweep_step);
}

int mtr_begin_tracking(void)
{
    is_registered = false;
    return mtr_tracking_open();
}

mtr_outcome mtr_prove_by_tracking(mtr_pauser *pauser, mtr_pause_work *in_stop)
{
    pausing = pauser;
    also_in_stop = in_stop;
    if (!thin_out_suspects())
        return MTR_OUTCOME_PUT_OFF;
    const mtr_outcome outcome = mtr_pause_patiently(pauser, register_all);
    if (outcome == MTR_OUTCOME_DONE && !lift_protection())
        return MTR_OUTCOME_PUT_OFF;
    MTR_RACE_POINT(REGISTERED);
    mtr_pace_hurry_from(mtr_now_ns() + UNHURRIED_NS);
    return outcome == MTR_OUTCOME_DONE ? converge() : outcome;
}

static bool release_some(size_t budget)
{
    (void)budget;
    const uintptr_t start = released_to;
    released_to = mtr_min(start + MTR_PAGE_TABLE_BYTES, mtr_heap_range().end);
    mtr_tracking_remove((mtr_range){start, released_to});
    mtr_pace_next_is_indivisible();
    return released_to < mtr_heap_range().end;
}

void mtr_end_tracking(void)
{
    if (!is_registered)
        return;
    lift_protection();
    released_to = mtr_heap_range().start;
    if (!mtr_pace(MTR_STAGE_RELEASE, release_some))
        while (release_some(0))
            continue;
}
