/* Stop the threads, mark from the roots, list what is left, and let them go. The list includes the
 * pointers between lost blocks; the reporter works out from those which are direct leaks. */
#include "scan/scan.h"

#include "base/lock.h"
#include "base/memory.h"
#include "scan/mappings.h"
#include "scan/mark.h"
#include "scan/roots.h"
#include "scan/stop.h"

#include <errno.h>

#define STEP_BYTES (2 * MTR_MIB)

static mtr_vector *edges;
static bool edges_are_whole;

/* A block from before a fork with threads may have been held in a register that has vanished. */
static void mark_kept_blocks(void)
{
    mtr_block block;
    for (uintptr_t cursor = 0; mtr_block_next(&cursor, &block);)
        if (block.tag.ignored == true || block.tag.generation < mtr_heap.generation)
            mtr_mark_block(&block, true);
}

static void note_edges(const uintptr_t *words, size_t count)
{
    mtr_block target;
    for (size_t i = 0; i < count; i++)
        if (mtr_word_points_to(words[i], &target) && !mtr_mark_has(&target))
            edges_are_whole &= mtr_vector_push(edges, &target.start, sizeof target.start);
}

static bool list_lost(mtr_scan *scan)
{
    edges = &scan->edges;
    edges_are_whole = true;
    mtr_block block;
    for (uintptr_t cursor = 0; mtr_block_next(&cursor, &block);) {
        if (mtr_mark_has(&block))
            continue;
        const size_t before = edges->count;
        mtr_span_read(mtr_span_of_block(&block), note_edges);
        const mtr_lost_block lost = {block.start, block.bytes, block.tag.stack,
                                     (uint32_t)(edges->count - before)};
        if (!mtr_vector_push(&scan->lost, &lost, sizeof lost))
            return false;
    }
    return edges_are_whole;
}

static bool scan_stopped(mtr_scan *scan, const mtr_vector *threads)
{
    mtr_vector mappings = {.zone = &mtr_space.scratch};
    int error = mtr_mappings_read(&mappings);
    if (error || (error = mtr_reader_open(&mappings))) {
        mtr_line_set_error(&scan->failure, "cannot read the process's memory through /proc", error);
        return false;
    }
    bool whole = mtr_mark_begin() && mtr_roots_add_all(threads, &mappings);
    if (whole) {
        mark_kept_blocks();
        while (mtr_mark_step(STEP_BYTES))
            continue;
        whole = mtr_mark_is_sound() && list_lost(scan);
    }
    mtr_reader_forget();
    if (!whole)
        mtr_line_set_error(&scan->failure, "cannot finish the scan", ENOMEM);
    return whole;
}

bool mtr_scan_run(mtr_scan *scan)
{
    const mtr_stopped_thread asker = {
        .tid = scan->tid,
        .thread_pointer = mtr_thread_pointer(),
        .frame = scan->caller.frame,
        .lowest_live = scan->caller.frame.sp,
        .registers = {(uintptr_t)&scan->caller, (uintptr_t)(&scan->caller + 1)},
    };
    mtr_vector threads = {.zone = &mtr_space.scratch};
    if (!mtr_vector_push(&threads, &asker, sizeof asker)) {
        mtr_line_set_error(&scan->failure, "cannot begin the scan", ENOMEM);
        return false;
    }
    const bool done =
        mtr_threads_stop(scan->pid, &threads, &scan->failure) && scan_stopped(scan, &threads);
    mtr_threads_resume(&threads);
    return done;
}
