/* Stop the threads, mark from the roots, list what is left, and let them go. The list includes the
 * pointers between lost blocks; the reporter works out from those which are direct leaks. */
#include "scan/scan.h"

#include "base/clock.h"
#include "base/lock.h"
#include "base/memory.h"
#include "base/rules.h"
#include "scan/lost.h"
#include "scan/mark.h"
#include "scan/roots.h"
#include "scan/stop.h"

#include <errno.h>

#define STEP_BYTES (2 * MTR_MIB)
#define PATIENCE_NS (30 * MTR_SECOND)

/* What a live check has reported stays lost, even if a stale word has come to point at it. */
static bool is_lost(const mtr_block *block)
{
    return !mtr_mark_has(block) ||
           (MTR_RULE(REPORTED_STAYS_LOST) && mtr_block_is_flagged(block->start) &&
            !mtr_block_is_kept(block));
}

static bool list_lost(mtr_scan *scan, size_t end)
{
    mtr_block block;
    for (size_t cursor = 0; mtr_block_find(&cursor, end, MTR_CLASS_FLAGGED, mtr_marks(), &block);)
        if (is_lost(&block) &&
            !mtr_lost_add(scan, &block, !mtr_block_is_flagged(block.start), is_lost))
            return false;
    return true;
}

static bool scan_stopped(mtr_scan *scan, const mtr_vector *threads)
{
    mtr_vector mappings = {.zone = &mtr_space.scratch};
    const int list = mtr_mappings_open(true);
    int error = list < 0 ? errno : mtr_mappings_read(list, &mappings, MTR_NEVER);
    if (error || (error = mtr_reader_open(&mappings))) {
        mtr_line_set_error(&scan->failure, MTR_NO_PROC, error);
        return false;
    }
    mtr_roots roots = {0};
    bool whole = mtr_mark_begin(NULL) && mtr_roots_list(&roots, threads, &mappings);
    if (whole) {
        const size_t end = mtr_mark_covered_bytes() / MTR_GRANULE;
        const mtr_root *const found = roots.found.items;
        for (size_t i = 0; i < roots.found.count; i++)
            mtr_mark_add_root(found[i].span);
        while (mtr_mark_step(STEP_BYTES))
            continue;
        mtr_block block;
        for (size_t cursor = 0; mtr_block_find(&cursor, end, 0, mtr_marks(), &block);)
            if (mtr_block_is_kept(&block))
                mtr_mark_block(&block, true);
        while (mtr_mark_step(STEP_BYTES))
            continue;
        whole = mtr_mark_is_sound() && list_lost(scan, end);
    }
    mtr_reader_forget();
    if (!whole)
        mtr_line_set_error(&scan->failure, "cannot finish the scan", ENOMEM);
    return whole;
}

bool mtr_scan_run(mtr_scan *scan)
{
    mtr_stopped_thread asker = {
        .tid = scan->tid,
        .thread_pointer = mtr_thread_pointer(),
        .frame = scan->caller.frame,
        .lowest_live = scan->caller.frame.sp,
    };
    memcpy(&asker.registers, &scan->caller, sizeof scan->caller);
    mtr_stop stop = {.pid = scan->pid, .spared = {scan->tid}};
    mtr_stop_prepare(&stop);
    int error = mtr_stop_threads(&stop, mtr_now_ns() + PATIENCE_NS);
    if (!error && !mtr_vector_push(&stop.threads, &asker, sizeof asker))
        error = ENOMEM;
    if (error)
        mtr_stop_explain(error, &scan->failure);
    const bool done = !error && scan_stopped(scan, &stop.threads);
    mtr_stop_release(&stop);
    return done;
}
