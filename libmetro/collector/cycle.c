/* The cycle: snapshot at the beginning, allocating black, with no thread ever stopped.
 *
 *   BARRIERS  Handshake: both barriers on. Nothing is black until every thread has them.
 *   BLACK     Handshake: a new epoch. What is allocated from here on is black.
 *   SCOPES    Scan what threads hold, while they run.
 *   ROOTS     New off: all that can still be reached is now black, or behind a grey object or a
 *             root, where Old guards it. Scan the roots.
 *   TRACE     Trace, and repoint each handle that leads to a moved object.
 *   CONFIRM   Handshake, for a barrier may be half done, or a borrow that began under New may yet
 *             hold what it peeked. If that leaves any grey, trace again. Then close the weak
 *             references: see mutator/weak.h.
 *   CLEAR     Empty the weak references whose targets are white, and find the finalizers of such.
 *   REVIVE    Handshake, so that no weak read is still deciding. Trace from those finalizers.
 *   CLEAR_REVIVED, ENQUEUE   The same for the references that this found; then queue.
 *   MARKED    Handshake: all barriers off, so that nobody reads the bitmaps or an old copy.
 *   SWEEP     Spans that the last cycle emptied have no marks, and so become free.
 *   CHOOSE, FLAG, SPARE_HELD, COPY   Defragment, a batch at a time: see move.c.
 *   SETTLE    Only the read barrier stays on, and only if something moved.
 *   RELEASE   Return spare pages to the system.
 *
 * tests/models/ has Spin models of both protocols. Change them with this file. */
#include "collector/cycle.h"

#include "collector/compaction.h"
#include "collector/references.h"
#include "heap/pages.h"
#include "mutator/weak.h"

#include <string.h>

/* The kernel can take ten microseconds for each. */
#define PAGES_RELEASED_PER_STEP 2U

static struct {
    mtr_stage stage;
    bool in_handshake;
    bool has_confirmed; /* no operation that began under New is left */
    uint32_t follow;    /* MTR_FOLLOW from when an object moves until its handles are repointed */
    uint64_t reached_bytes; /* marked before any was revived */
    uint64_t pages_to_keep;
    mtr_cycle_policy policy;
    mtr_cycle_report report;
} cycle;

void mtr_cycle_reset(void)
{
    memset(&cycle, 0, sizeof cycle);
    mtr_sweep_reset();
}

mtr_stage mtr_cycle_stage(void)
{
    return cycle.stage;
}

bool mtr_cycle_in_handshake(void)
{
    return cycle.in_handshake;
}

const mtr_cycle_report *mtr_cycle_result(void)
{
    return &cycle.report;
}

static void enter_after_handshake(mtr_stage stage, uint32_t flags, bool wait)
{
    mtr_handshake_start(flags | cycle.follow, stage == MTR_STAGE_BLACK, wait);
    cycle.in_handshake = true;
    cycle.stage = stage;
}

static void enter_black(void)
{
    enter_after_handshake(MTR_STAGE_BLACK, MTR_SHADE_OLD | MTR_SHADE_NEW,
                          MTR_RULE(BLACK_HANDSHAKE));
}

void mtr_cycle_start(mtr_cycle_policy policy)
{
    cycle.policy = policy;
    cycle.report = (mtr_cycle_report){0};
    cycle.has_confirmed = false;
    mtr_weak_open();
    mtr_write(&mtr_heap.black_epoch, mtr_epoch_of(mtr_phase()) + 1);
    if (MTR_RULE(BARRIERS_HANDSHAKE))
        enter_after_handshake(MTR_STAGE_BARRIERS, MTR_SHADE_OLD | MTR_SHADE_NEW, true);
    else
        enter_black();
}

static void finish_tracing(void)
{
    /* Closing now leaves weak reads no handshake's worth of time in which to prolong marking. */
    if (MTR_RULE(CLOSE_EARLY) && (cycle.has_confirmed || !MTR_RULE(CLOSE_AFTER_CONFIRM)))
        mtr_weak_close();
    enter_after_handshake(MTR_STAGE_CONFIRM, MTR_SHADE_OLD, MTR_RULE(CONFIRM_HANDSHAKE));
}

static void confirm_marking(void)
{
    cycle.has_confirmed = true;
    const bool is_over = !mtr_mark_has_grey() && mtr_weak_close();
    cycle.reached_bytes = mtr_mark_result().bytes;
    cycle.stage = is_over || !MTR_RULE(RETRACE) ? MTR_STAGE_CLEAR : MTR_STAGE_TRACE;
}

static void finish_marking(void)
{
    cycle.report.marked = mtr_mark_result();
    cycle.report.dying_bytes =
        cycle.report.marked.bytes - cycle.reached_bytes + mtr_references_dead_bytes();
    cycle.follow = 0;
    enter_after_handshake(MTR_STAGE_MARKED, 0, MTR_RULE(MARKED_HANDSHAKE));
}

static void start_sweeping(void)
{
    mtr_compaction_reset(cycle.policy.move_everything);
    mtr_sweep_start(cycle.policy.poison);
    cycle.stage = MTR_STAGE_SWEEP;
}

static void start_moving(void)
{
    cycle.report.swept = mtr_sweep_result();
    cycle.report.reclaimable_pages = mtr_compaction_potential();
    mtr_move_start(cycle.policy.pages_to_empty(&cycle.report), cycle.report.marked.held_cost);
    cycle.stage = MTR_STAGE_CHOOSE;
}

static void stop_moving(void)
{
    cycle.report.moved = mtr_move_result();
    cycle.follow =
        cycle.report.moved.moved_objects && MTR_RULE(FOLLOW_UNTIL_REPOINTED) ? MTR_FOLLOW : 0;
    if (mtr_phase() & MTR_CANCEL)
        enter_after_handshake(MTR_STAGE_SETTLE, 0, false);
    else
        cycle.stage = MTR_STAGE_SETTLE;
}

static void release_some(void)
{
    const uint64_t resident = mtr_read(&mtr_heap.dirty.page_count);
    const uint64_t spare = resident > cycle.pages_to_keep ? resident - cycle.pages_to_keep : 0;
    if (!spare || !mtr_pages_release((uint32_t)mtr_min(spare, PAGES_RELEASED_PER_STEP)))
        cycle.stage = MTR_STAGE_IDLE;
}

static void work(int64_t budget)
{
    switch (cycle.stage) {
    case MTR_STAGE_IDLE:
        break;
    case MTR_STAGE_BARRIERS:
        enter_black();
        break;
    case MTR_STAGE_BLACK:
        mtr_mark_start();
        cycle.stage = MTR_STAGE_SCOPES;
        break;
    case MTR_STAGE_SCOPES:
        if (mtr_mark_scopes(budget))
            enter_after_handshake(MTR_STAGE_ROOTS, MTR_SHADE_OLD, false);
        break;
    case MTR_STAGE_ROOTS:
        if (mtr_mark_roots(budget))
            cycle.stage = MTR_STAGE_TRACE;
        break;
    case MTR_STAGE_TRACE:
        if (mtr_mark_trace(budget))
            finish_tracing();
        break;
    case MTR_STAGE_CONFIRM:
        confirm_marking();
        break;
    case MTR_STAGE_CLEAR:
        if (!mtr_references_clear(budget))
            break;
        if (mtr_references_any_doomed())
            enter_after_handshake(MTR_STAGE_REVIVE, MTR_SHADE_OLD, MTR_RULE(REVIVE_HANDSHAKE));
        else
            finish_marking();
        break;
    case MTR_STAGE_REVIVE:
        if (mtr_mark_trace(budget))
            cycle.stage = MTR_STAGE_CLEAR_REVIVED;
        break;
    case MTR_STAGE_CLEAR_REVIVED:
        if (!MTR_RULE(CLEAR_REVIVED) || mtr_references_clear(budget))
            cycle.stage = MTR_STAGE_ENQUEUE;
        break;
    case MTR_STAGE_ENQUEUE:
        if (mtr_references_enqueue(budget))
            finish_marking();
        break;
    case MTR_STAGE_MARKED:
        start_sweeping();
        break;
    case MTR_STAGE_SWEEP:
        if (mtr_sweep_step(budget))
            start_moving();
        break;
    case MTR_STAGE_CHOOSE:
        if (!mtr_move_choose(budget))
            break;
        if (mtr_move_has_batch())
            cycle.stage = MTR_STAGE_FLAG;
        else
            stop_moving();
        break;
    case MTR_STAGE_FLAG:
        if (mtr_move_flag(budget))
            enter_after_handshake(MTR_STAGE_SPARE_HELD, MTR_FOLLOW | MTR_CANCEL,
                                  MTR_RULE(MOVE_HANDSHAKE));
        break;
    case MTR_STAGE_SPARE_HELD:
        if (mtr_move_spare_held(budget))
            cycle.stage = MTR_STAGE_COPY;
        break;
    case MTR_STAGE_COPY:
        if (mtr_move_copy(budget))
            cycle.stage = MTR_STAGE_CHOOSE;
        break;
    case MTR_STAGE_SETTLE:
        if (!mtr_compaction_finish())
            break;
        cycle.pages_to_keep = cycle.policy.free_pages_to_keep(&cycle.report);
        cycle.stage = MTR_STAGE_RELEASE;
        break;
    case MTR_STAGE_RELEASE:
        release_some();
        break;
    }
}

mtr_progress mtr_cycle_step(int64_t budget)
{
    if (cycle.in_handshake) {
        const mtr_progress progress = mtr_handshake_step();
        cycle.in_handshake = progress != MTR_DONE;
        return progress == MTR_BLOCKED ? MTR_BLOCKED : MTR_WORKING;
    }
    work(budget);
    return cycle.stage == MTR_STAGE_IDLE ? MTR_DONE : MTR_WORKING;
}
