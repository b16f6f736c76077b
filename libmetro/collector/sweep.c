/* Threads allocate while the sweep runs. It leaves alone a span that a thread owns in this epoch,
 * and competes for an available one as a thread would. A span owned in an earlier epoch is the
 * sweep's to take: its owner will learn that before it next allocates. */
#include "collector/sweep.h"

#include "collector/burial.h"
#include "collector/compaction.h"
#include "heap/object.h"
#include "heap/pages.h"
#include "mutator/pin.h"

#include <string.h>

#define SPAN_COST 8
#define GROUP_COST 64

static struct {
    uint32_t page;
    uint32_t end;
    uint32_t dead_until;  /* the pages from `page` to here are those of a dead span */
    uint32_t freed_first; /* adjacent freed pages go back to the pool together */
    uint32_t freed_count;
    bool poison;
    mtr_sweep_totals totals;
} sweeper;

void mtr_sweep_reset(void)
{
    memset(&sweeper, 0, sizeof sweeper);
}

void mtr_sweep_start(bool poison)
{
    mtr_sweep_reset();
    /* Spans beyond here are made from now on, so they have no marks and no garbage. */
    sweeper.end = atomic_load(&mtr_heap.open_groups) * MTR_GROUP_PAGES;
    sweeper.poison = poison;
}

mtr_sweep_totals mtr_sweep_result(void)
{
    return sweeper.totals;
}

static void give_freed_pages(void)
{
    if (sweeper.freed_count)
        mtr_pages_give(sweeper.freed_first, sweeper.freed_count);
    sweeper.totals.freed_pages += sweeper.freed_count;
    sweeper.freed_count = 0;
}

static void free_page(uint32_t page)
{
    atomic_store_explicit(&mtr_heap.page_map[page], 0, memory_order_relaxed);
    if (page != sweeper.freed_first + sweeper.freed_count) {
        give_freed_pages();
        sweeper.freed_first = page;
    }
    sweeper.freed_count++;
}

static void clear_marks(mtr_span *span)
{
    for (uint32_t word = 0; word < mtr_span_words(span); word++)
        mtr_write(&span->marked[word], 0);
}

/* With `black`, a thread filled the span in this epoch, so all that was free in it is in use. */
static void update_live(mtr_span *span, bool black)
{
    uint32_t count = 0;
    for (uint32_t word = 0; word < mtr_span_words(span); word++) {
        uint64_t live = mtr_read(&span->marked[word]);
        if (black)
            live |= ~mtr_read(&span->live[word]);
        const uint32_t blocks = span->block_count - word * 64;
        if (blocks < 64)
            live &= (UINT64_C(1) << blocks) - 1;
        mtr_write(&span->live[word], live);
        count += live ? (uint32_t)__builtin_popcountll(live) : 0;
    }
    span->live_count = (uint16_t)count;
}

/* Returns the cost. A block is poisoned at its two ends, which bounds that. */
static int64_t poison_free_blocks(const mtr_span *span)
{
    const size_t size = span->block_size;
    const size_t part = mtr_min(size, METRO_INLINE_BLOCK_MAX_);
    for (uint32_t index = 0; index < span->block_count; index++) {
        if (mtr_bit(span->live, index))
            continue;
        memset(mtr_span_block(span, index), MTR_POISON_BYTE, part);
        if (size > part)
            memset(mtr_span_block(span, index) + size - part, MTR_POISON_BYTE, part);
    }
    return GROUP_COST;
}

static bool take_for_sweeping(mtr_span *span, uint8_t state, bool is_this_epoch)
{
    if (state == MTR_SPAN_AVAILABLE)
        return mtr_span_withdraw(span) || !MTR_RULE(SWEEP_WITHDRAWS);
    return state == MTR_SPAN_FULL || !is_this_epoch || !MTR_RULE(SWEEP_SKIPS_OWNED);
}

static void count_space(const mtr_span *span, uint8_t state, uint64_t free_before)
{
    mtr_sweep_totals *const totals = &sweeper.totals;
    const uint64_t free_bytes = mtr_span_free_bytes(span);
    /* How far a thread had got in its span is not known, so none of that counts as freed. */
    const uint64_t unfreed = state == MTR_SPAN_OWNED       ? free_bytes
                             : state == MTR_SPAN_AVAILABLE ? mtr_min(free_before, free_bytes)
                                                           : 0;
    totals->freed_in_class[span->size_class] += free_bytes - unfreed;
    totals->voided_bytes += state == MTR_SPAN_OWNED ? free_bytes : 0;
    if (!span->live_count)
        return;
    totals->page_end_bytes +=
        span->page_count * MTR_PAGE_SIZE - span->block_count * span->block_size;
    totals->just_freed_bytes += free_bytes - unfreed;
    *(state == MTR_SPAN_OWNED ? &totals->unfinished_bytes : &totals->unused_bytes) += unfreed;
}

/* Returns the cost, and moves past the span unless it is dead. */
static int64_t sweep_span(mtr_span *span)
{
    /* Pairs with the release of whoever took or retired the span. */
    const uint8_t state = atomic_load_explicit(&span->state, memory_order_acquire);
    const bool is_this_epoch = mtr_read(&span->epoch) == mtr_read(&mtr_heap.black_epoch);
    const bool pinned = span->pinned;
    const uint32_t end = sweeper.page + span->page_count;
    int64_t cost = SPAN_COST;
    span->pinned = false;
    sweeper.totals.spans++;
    if (mtr_debugging(MTR_DEBUG_CHECK))
        mtr_burial_audit(span);
    if (!take_for_sweeping(span, state, is_this_epoch)) {
        clear_marks(span);
        sweeper.page = end;
        return cost;
    }

    const uint64_t free_before = mtr_span_free_bytes(span);
    update_live(span, state == MTR_SPAN_FULL && is_this_epoch && MTR_RULE(ALLOCATE_BLACK));
    clear_marks(span);
    count_space(span, state, free_before);
    /* ALL_REPOINTED: no handle leads to a moved object now, and no thread is following one. */
    atomic_store_explicit(&span->moving, false, memory_order_relaxed);
    if (mtr_debugging(MTR_DEBUG_BLOCKS))
        cost += mtr_burial_sweep(span, sweeper.poison);
    else if (sweeper.poison && span->size_class != MTR_CLASS_ROOT)
        cost += poison_free_blocks(span);
    if (span->live_count) {
        mtr_compaction_consider(span, pinned);
        mtr_span_offer(span);
        sweeper.page = end;
    } else {
        if (span->size_class == MTR_CLASS_ROOT)
            mtr_bitset_remove(&mtr_heap.root_spans, sweeper.page);
        mtr_pins_drop(span);
        sweeper.dead_until = end;
    }
    return cost;
}

bool mtr_sweep_step(int64_t budget)
{
    while (budget > 0 && sweeper.page < mtr_max(sweeper.end, sweeper.dead_until)) {
        const uint32_t page = sweeper.page;
        if (page < sweeper.dead_until) {
            free_page(sweeper.page++);
            budget -= 2;
        } else if (!atomic_load(&mtr_heap.group_has_spans[page / MTR_GROUP_PAGES])) {
            sweeper.page = (page / MTR_GROUP_PAGES + 1) * MTR_GROUP_PAGES;
            budget--;
        } else if (atomic_load_explicit(&mtr_heap.page_map[page], memory_order_acquire) == page) {
            budget -= sweep_span(&mtr_heap.spans[page]);
        } else {
            sweeper.page++;
            budget--;
        }
    }
    give_freed_pages();
    return sweeper.page >= mtr_max(sweeper.end, sweeper.dead_until);
}

void mtr_sweep_finish_span(void)
{
    while (sweeper.page < sweeper.dead_until)
        free_page(sweeper.page++);
    give_freed_pages();
}
