/* A live check first guesses, and then proves.
 *
 * 1. A brief stop lists the roots. Marking then runs beside the program, with no barrier at all. It
 *    can miss any pointer that moves, so the blocks that it leaves unmarked are only suspects.
 * 2. If there are any, it is shown that at one moment no root, no register and no other block
 *    points to them. A suspect that is pointed to is cleared, and is then one of the other blocks.
 *    That takes a sweep of all memory as of that moment: see by_tracking.c and by_snapshot.c.
 * 3. A block that could not be reached at one moment never can again. So the suspects that are left
 *    are listed at leisure.
 *
 * Step 2 does not rely on step 1: it would be right for any choice of suspects. Blocks allocated
 * meanwhile need no rule, since they are not suspects. And the program pays for write faults only
 * during a sweep in the order of addresses, which is several times as fast as marking. */
#include "live/cycle.h"

#include "base/clock.h"
#include "base/rules.h"
#include "check/helper.h"
#include "live/growth.h"
#include "live/kernel.h"
#include "live/pages.h"
#include "live/proof.h"
#include "live/suspects.h"
#include "live/sweep.h"
#include "scan/lost.h"
#include "scan/mark.h"

#include <errno.h>

/* A fork takes what it takes, so there is little point in hurrying its threads. */
#define LEAST_BUDGET_FOR_FORK_NS (100 * MTR_MS)

static mtr_pauser pauser;
static size_t cursor;
static bool is_whole;

static mtr_outcome paced(mtr_stage stage, mtr_work *work)
{
    cursor = 0;
    if (!mtr_pace(stage, work))
        return MTR_OUTCOME_PUT_OFF;
    return is_whole && mtr_mark_is_sound()
               ? MTR_OUTCOME_DONE
               : mtr_pause_fail(&pauser, "cannot finish the scan", ENOMEM);
}

static bool mark_some(size_t budget)
{
    return mtr_mark_step(budget * MTR_MARKED_BYTES);
}

static mtr_outcome end_survey(mtr_outcome outcome)
{
    const int error = mtr_kernel_end();
    /* With no thread left to have descriptors, the process is ending. */
    if (outcome != MTR_OUTCOME_DONE || !error || error == ESRCH)
        return error == ESRCH ? MTR_OUTCOME_PUT_OFF : outcome;
    return mtr_pause_fail(&pauser, "cannot list the descriptors in /proc", error);
}

static mtr_outcome survey_kernel(bool reads)
{
    const uint64_t before_ns = mtr_thread_cpu_ns();
    mtr_kernel_begin(&pauser.stop, reads ? MTR_SURVEY_READ : MTR_SURVEY_LIST);
    const mtr_outcome outcome = end_survey(paced(MTR_STAGE_KERNEL, mtr_kernel_step));
    pauser.kernel_ns = reads ? mtr_thread_cpu_ns() - before_ns : 0;
    return outcome == MTR_OUTCOME_DONE && reads ? paced(MTR_STAGE_MARK, mark_some) : outcome;
}

static mtr_outcome survey_kernel_in_stop(uint64_t deadline_ns)
{
    if (!MTR_RULE(THE_KERNEL_IS_READ_IN_THE_STOP))
        return MTR_OUTCOME_DONE;
    mtr_kernel_begin(&pauser.stop, MTR_SURVEY_IN_STOP);
    const mtr_outcome outcome = end_survey(mtr_pause_run(mtr_kernel_step, deadline_ns));
    pauser.scan->live.unread = mtr_kernel_unread();
    return outcome;
}

/* Two userfaultfds cannot have one mapping, so a program with its own would be refused. */
static mtr_outcome choose_method(void)
{
    mtr_live_record *const record = &pauser.scan->live;
    const mtr_method wanted = pauser.settings->method;
    int error = wanted == MTR_METHOD_FORK ? 0 : mtr_begin_tracking();
    if (error && wanted == MTR_METHOD_USERFAULTFD)
        return mtr_pause_fail(&pauser, "cannot track writes with userfaultfd", error);
    if (!error && wanted == MTR_METHOD_AUTO) {
        const mtr_outcome outcome = survey_kernel(false);
        if (outcome != MTR_OUTCOME_DONE)
            return outcome;
        error = mtr_kernel_saw_userfaultfd() ? EBUSY : 0;
    }
    record->refusal = (uint32_t)error;
    record->method = error || wanted == MTR_METHOD_FORK ? MTR_METHOD_FORK : MTR_METHOD_USERFAULTFD;
    pauser.least_budget_ns = record->method == MTR_METHOD_FORK ? LEAST_BUDGET_FOR_FORK_NS : 0;
    return MTR_OUTCOME_DONE;
}

static void note_marked(const mtr_block *block)
{
    mtr_suspect_clear(block);
    mtr_growth_count(block);
}

static mtr_outcome prepare(void)
{
    const bool was_closed = mtr_open_to_helper();
    int error = mtr_reader_open(NULL);
    if (!error && (pauser.mapping_list = mtr_mappings_open(!mtr_pages_can_be_found())) < 0)
        error = errno;
    mtr_close_to_helper(was_closed);
    if (error)
        return mtr_pause_fail(&pauser, MTR_NO_PROC, error);
    mtr_growth_begin();
    is_whole = mtr_mark_begin(note_marked) && mtr_suspects_begin();
    return is_whole ? choose_method() : mtr_pause_fail(&pauser, "cannot begin the scan", ENOMEM);
}

static mtr_outcome guess(void)
{
    mtr_outcome outcome = mtr_pause_patiently(&pauser, NULL);
    if (outcome != MTR_OUTCOME_DONE)
        return outcome;
    mtr_sweep_begin(MTR_SWEEP_ROOTS, &pauser.roots, false);
    if ((outcome = paced(MTR_STAGE_MARK, mtr_sweep_step)) != MTR_OUTCOME_DONE)
        return outcome;
    MTR_RACE_POINT(MARKED);
    outcome = paced(MTR_STAGE_LIST, mtr_suspects_flag);
    mtr_suspects_pursue(mtr_growth_count);
    MTR_RACE_POINT(FLAGGED);
    return outcome;
}

/* What the kernel holds is read beforehand too, which may spare the stop, and shows its cost. */
static mtr_outcome prove(void)
{
    mtr_outcome outcome = paced(MTR_STAGE_LIST, mtr_suspects_search);
    if (outcome != MTR_OUTCOME_DONE || !mtr_suspects_remain() ||
        (outcome = survey_kernel(true)) != MTR_OUTCOME_DONE ||
        (outcome = paced(MTR_STAGE_LIST, mtr_suspects_search)) != MTR_OUTCOME_DONE ||
        !mtr_suspects_remain() || !MTR_RULE(SUSPECTS_ARE_PROVEN))
        return outcome;
    if (pauser.scan->live.method == MTR_METHOD_FORK)
        return mtr_prove_by_snapshot(&pauser, survey_kernel_in_stop);
    if (pauser.kernel_ns > 2 * mtr_pause_budget_ns(&pauser))
        return mtr_pause_give_up(&pauser, "its descriptors take too long to read");
    return mtr_prove_by_tracking(&pauser, survey_kernel_in_stop);
}

static bool is_lost(const mtr_block *block)
{
    return mtr_block_is_flagged(block->start) && !mtr_block_is_kept(block);
}

static bool list_if_lost(const mtr_block *block)
{
    if (is_lost(block))
        is_whole &= mtr_lost_add(pauser.scan, block, mtr_is_suspect(block), is_lost);
    return is_whole;
}

static bool list_some(size_t budget)
{
    return mtr_walk_blocks(&cursor, budget, MTR_CLASS_FLAGGED, NULL, list_if_lost);
}

mtr_outcome mtr_cycle_run(mtr_scan *scan, const mtr_settings *settings)
{
    const uint64_t start_ns = mtr_now_ns();
    const uint32_t ignored_before = atomic_load(&mtr_heap.flagged_then_ignored);
    pauser =
        (mtr_pauser){.settings = settings,
                     .scan = scan,
                     .stop = {.pid = scan->pid, .spared = {scan->tid, mtr_live_trace_thread()}},
                     .mappings = {.zone = &mtr_space.scratch}};
    mtr_pace_begin(settings);
    mtr_live_trace_begin(&pauser.stop);

    mtr_outcome outcome = prepare();
    if (outcome == MTR_OUTCOME_DONE)
        outcome = guess();
    if (outcome == MTR_OUTCOME_DONE)
        outcome = prove();
    MTR_RACE_POINT(PROVEN);
    if (scan->live.method == MTR_METHOD_USERFAULTFD)
        mtr_end_tracking();
    /* A suspect that the program has since ignored is a root that was not read. */
    if (outcome == MTR_OUTCOME_DONE && MTR_RULE(IGNORING_VOIDS_THE_PROOF) &&
        atomic_load(&mtr_heap.flagged_then_ignored) != ignored_before)
        outcome = MTR_OUTCOME_PUT_OFF;
    if (outcome == MTR_OUTCOME_DONE)
        outcome = paced(MTR_STAGE_LIST, list_some);
    if (outcome == MTR_OUTCOME_DONE)
        scan->live.growth_is_news = mtr_growth_end(&scan->growth);

    scan->live.duration_ns = mtr_now_ns() - start_ns;
    const mtr_reached reached = mtr_growth_total();
    mtr_live_trace_end(outcome == MTR_OUTCOME_DONE, reached.bytes, reached.blocks);
    return outcome;
}
