/* The collector does all the copying, and the program wins any race:
 *
 *   1. Flag each live object of the batch as copying.
 *   2. Handshake. From here on, a thread that reaches a flagged object clears its flag.
 *   3. Clear the flag of whatever is held, which covers what threads reached before.
 *   4. Copy each object that is still flagged, and compare-and-swap its header to forwarded.
 *
 * HELD_STAYS_PUT: a thread can write an object only while it is held or peeked, and then its flag
 * is clear. So if the swap succeeds, nobody has written the object since step 3. */
#include "collector/move.h"

#include "collector/burial.h"
#include "collector/compaction.h"
#include "collector/held.h"

/* Short batches give a program that reads its whole heap few moves to cancel. */
#define BATCH_OBJECTS 2048U
#define SPAN_WEIGHT 16U
#define CHOICE_COST 16
#define OBJECT_COST 6
#define BYTES_PER_UNIT 32U
#define SLICE_BYTES ((size_t)METRO_INLINE_BLOCK_MAX_)

static struct {
    uint64_t pages_left;
    uint64_t held_cost;
    uint32_t batch; /* a list of spans */
    uint64_t batch_weight;

    mtr_block at;        /* the next object to flag or copy; no span at the end of the batch */
    size_t copied_bytes; /* of that object */
    bool span_keeps_some;
    bool walking;
    mtr_held_walk held;
    mtr_move_totals totals;
} mover;

void mtr_move_start(uint64_t page_goal, uint64_t held_cost)
{
    mover.pages_left = page_goal;
    mover.held_cost = held_cost;
    mover.batch = 0;
    mover.batch_weight = mover.copied_bytes = 0;
    mover.span_keeps_some = mover.walking = false;
    mover.totals = (mtr_move_totals){0};
}

mtr_move_totals mtr_move_result(void)
{
    return mover.totals;
}

bool mtr_move_has_batch(void)
{
    return mover.batch;
}

static void go_to_span(uint32_t id)
{
    mover.at.span = id ? &mtr_heap.spans[id] : NULL;
    mover.at.index = id ? mtr_span_find(mover.at.span, 0, true) : 0;
}

/* True if that was the last object of its span. */
static bool go_to_next_object(void)
{
    mover.at.index = mtr_span_find(mover.at.span, mover.at.index + 1, true);
    if (mover.at.index < mover.at.span->block_count)
        return false;
    go_to_span(mover.at.span->next);
    return true;
}

bool mtr_move_choose(int64_t budget)
{
    while (mover.pages_left && mover.batch_weight < BATCH_OBJECTS + mover.held_cost / 2) {
        if (budget <= 0)
            return false;
        budget -= CHOICE_COST;
        mtr_span *source;
        const mtr_choice choice = mtr_compaction_choose(&source);
        if (choice == MTR_CHOICE_NONE_LEFT)
            mover.pages_left = 0;
        if (choice != MTR_CHOICE_MADE)
            continue;
        atomic_store_explicit(&source->moving, true, memory_order_relaxed);
        source->next = mover.batch;
        mover.batch = mtr_span_id(source);
        mover.batch_weight += source->live_count + SPAN_WEIGHT * source->page_count;
        mover.pages_left -= mtr_min(mover.pages_left, source->page_count);
    }
    go_to_span(mover.batch);
    return true;
}

bool mtr_move_flag(int64_t budget)
{
    for (; mover.at.span && budget > 0; budget -= 2) {
        /* A thread may be hashing it. */
        _Atomic uintptr_t *const header = mtr_header(mover.at);
        const uintptr_t flagged = MTR_COPYING | (MTR_RULE(FLAG_ATOMICALLY) ? 0 : mtr_read(header));
        MTR_RACE_POINT(FLAGGING);
        if (MTR_RULE(FLAG_ATOMICALLY))
            atomic_fetch_or_explicit(header, flagged, memory_order_relaxed);
        else
            atomic_store(header, flagged);
        go_to_next_object();
    }
    return !mover.at.span;
}

static void spare(uintptr_t object)
{
    const mtr_block block = mtr_block_at(object);
    if (mtr_is_moving(block.span) && MTR_RULE(SPARE_HELD))
        mtr_follow(block, object, true);
}

bool mtr_move_spare_held(int64_t budget)
{
    if (!mover.walking)
        mtr_held_start(&mover.held);
    mover.walking = !mtr_held_step(&mover.held, budget, spare);
    if (mover.walking)
        return false;
    mover.held_cost = mover.held.cost;
    go_to_span(mover.batch);
    return true;
}

/* A thread that has cancelled the move may be writing the object as it is read here. That copy is
 * thrown away, as in a sequence lock, so ThreadSanitizer is told not to look. */
__attribute__((no_sanitize("thread"), noinline)) static void copy_words(char *to, const char *from,
                                                                        size_t bytes)
{
    volatile uint64_t *const to_words = (volatile uint64_t *)(void *)to;
    const volatile uint64_t *const from_words = (const volatile uint64_t *)(const void *)from;
    for (size_t i = 0; i < bytes / sizeof(uint64_t); i++)
        to_words[i] = from_words[i];
}

static bool forward(mtr_block destination, uintptr_t flagged)
{
    _Atomic uintptr_t *const header = mtr_header(mover.at);
    const uintptr_t forwarded =
        (uintptr_t)mtr_span_block(destination.span, destination.index) | MTR_FORWARDED;
    atomic_store_explicit(mtr_header(destination), flagged & ~MTR_COPYING, memory_order_relaxed);
    MTR_RACE_POINT(COPIED);
    if (!MTR_RULE(FORWARD_ATOMICALLY))
        flagged = atomic_load(header);
    /* Pairs with the acquires in mtr_follow. */
    return atomic_compare_exchange_strong_explicit(header, &flagged, forwarded,
                                                   memory_order_release, memory_order_relaxed);
}

static bool forward_and_bury(mtr_block destination, uintptr_t flagged)
{
    mtr_burial_begin_move(destination, mover.at);
    const bool moved = forward(destination, flagged);
    mtr_burial_end_move(destination, mover.at, moved);
    return moved;
}

static void finish_object(bool moved)
{
    const mtr_span *const span = mover.at.span;
    mover.copied_bytes = 0;
    if (moved) {
        mover.totals.moved_objects++;
        mover.totals.copied_bytes += span->block_size;
    } else {
        mtr_compaction_forgo(span->size_class);
        mover.totals.cancelled_moves++;
        mover.span_keeps_some = true;
    }
    if (go_to_next_object()) {
        mover.totals.emptied_pages += mover.span_keeps_some ? 0 : span->page_count;
        mover.span_keeps_some = false;
    }
}

/* Returns the bytes copied. */
static size_t copy_slice(void)
{
    const mtr_span *const span = mover.at.span;
    const uintptr_t header = atomic_load_explicit(mtr_header(mover.at), memory_order_relaxed);
    if (!(header & MTR_COPYING)) {
        finish_object(false);
        return 0;
    }
    MTR_RACE_POINT(COPY_BEGUN);
    const mtr_block destination = mtr_compaction_destination(span->size_class);
    const size_t left = span->block_size - sizeof header - mover.copied_bytes;
    const size_t bytes = mtr_min(left, SLICE_BYTES);
    mtr_blocks_reuse(mtr_span_block(destination.span, destination.index), span->block_size, false);
    copy_words(mtr_span_block(destination.span, destination.index) + mover.copied_bytes,
               mtr_span_block(span, mover.at.index) + mover.copied_bytes, bytes);
    mover.copied_bytes += bytes;
    if (bytes == left) {
        const bool moved = mtr_debugging(MTR_DEBUG_BLOCKS) ? forward_and_bury(destination, header)
                                                           : forward(destination, header);
        if (moved)
            mtr_compaction_commit(destination);
        finish_object(moved);
    }
    return bytes;
}

bool mtr_move_copy(int64_t budget)
{
    while (mover.at.span && budget > 0)
        budget -= OBJECT_COST + (int64_t)(copy_slice() / BYTES_PER_UNIT);
    if (mover.at.span)
        return false;
    mover.batch = 0;
    mover.batch_weight = 0;
    return true;
}
