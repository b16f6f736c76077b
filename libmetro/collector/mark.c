/* An object to be scanned is on the collector's stack, already marked. Or it has its grey bit set,
 * unmarked, because a barrier shaded it or the stack was full. A handle sets a grey bit at most
 * once, and the set of grey spans finds each in constant time, so no graph is slower than linear.
 */
#include "collector/mark.h"

#include "collector/held.h"
#include "collector/references.h"
#include "collector/scan.h"
#include "heap/object.h"
#include "heap/shadow.h"
#include "mutator/root.h"

#define GREY_SPAN_COST 16

mtr_marker_state mtr_marker;

static struct {
    mtr_held_walk scopes;
    uint32_t span;
    uint32_t index;
} roots;

size_t mtr_mark_footprint(void)
{
    return sizeof mtr_marker + mtr_scan_footprint();
}

void mtr_mark_start(void)
{
    mtr_marker.depth = 0;
    mtr_marker.totals = (mtr_mark_totals){0};
    roots.span = roots.index = 0;
    mtr_held_start(&roots.scopes);
    mtr_scan_start();
    mtr_references_reset();
}

mtr_mark_totals mtr_mark_result(void)
{
    mtr_marker.totals.held_cost = roots.scopes.cost;
    return mtr_marker.totals;
}

static inline mtr_entry entry_for(char *object, size_t block_size)
{
    return (mtr_entry){object, block_size <= MTR_QUEUED_BYTES ? block_size : MTR_IN_SLICES};
}

static void mark(mtr_block block)
{
    if (mtr_is_black(block))
        return;
    if (mtr_marker.depth >= MTR_STACK_ENTRIES) {
        mtr_make_grey(block);
        return;
    }
    mtr_set_bit(block.span->marked, block.index);
    mtr_marker.stack[mtr_marker.depth++] =
        entry_for(mtr_span_block(block.span, block.index), block.span->block_size);
}

/* If the program stores in the handle first, its value stands, and that is never a moved one. */
static mtr_block repoint(metro_handle *handle, mtr_block block, uintptr_t address)
{
    const uintptr_t moved = mtr_follow(block, address, false);
    if (moved == address)
        return block;
    mtr_shadow_repoint(handle, address, moved);
    if (!MTR_RULE(REPOINT_ATOMICALLY))
        atomic_store(&handle->metro_word_, moved);
    else if (MTR_RULE(REPOINT))
        atomic_compare_exchange_strong(&handle->metro_word_, &address, moved);
    return mtr_block_at(moved);
}

void mtr_mark_handle(metro_handle *handle, uintptr_t address)
{
    const mtr_block block = mtr_block_at(address);
    mark(mtr_is_moving(block.span) ? repoint(handle, block, address) : block);
}

void mtr_mark_extra(metro_handle *handle)
{
    const uintptr_t address = handle ? metro_load_(handle) : 0;
    if (mtr_in_heap(address))
        mtr_mark_handle(handle, address);
}

static bool mark_grey_span(int64_t *budget)
{
    const uint32_t id = mtr_bitset_take_first(&mtr_heap.grey_spans);
    if (id == MTR_BITSET_NONE)
        return false;
    mtr_span *const span = &mtr_heap.spans[id];
    *budget -= GREY_SPAN_COST;
    for (uint32_t word = 0; word < mtr_span_words(span); word++) {
        uint64_t bits = atomic_load(&span->grey[word]) ? atomic_exchange(&span->grey[word], 0) : 0;
        for (; bits; bits &= bits - 1, --*budget)
            mark((mtr_block){span, word * 64 + (uint32_t)__builtin_ctzll(bits)});
    }
    return true;
}

/* Visits what `next` gives while there is room for it. False if it gave nothing. */
static bool mark_each(metro_handle *(*next)(void), int64_t *budget)
{
    metro_handle *handle = next();
    if (!handle)
        return false;
    do {
        mtr_mark_extra(handle);
        *budget -= MTR_REFERENCE_COST;
    } while (*budget > 0 && mtr_marker.depth < MTR_QUEUE_ENTRIES && (handle = next()));
    return true;
}

/* Enough to fill the queue, since each span may have only one. False if nothing was grey. */
static bool mark_grey_spans(int64_t *budget)
{
    bool found = false;
    while (*budget > 0 && mtr_marker.depth < MTR_QUEUE_ENTRIES && mark_grey_span(budget))
        found = true;
    return found;
}

bool mtr_mark_trace(int64_t budget)
{
    while ((budget = mtr_scan_stack(budget)) > 0)
        if (!mark_grey_spans(&budget) && !mark_each(mtr_references_next_value, &budget) &&
            !mark_each(mtr_references_next_doomed, &budget))
            return true;
    return false;
}

bool mtr_mark_has_grey(void)
{
    return mtr_bitset_first(&mtr_heap.grey_spans) != MTR_BITSET_NONE;
}

static void mark_held(uintptr_t object)
{
    const mtr_block block = mtr_block_at(object);
    block.span->pinned = true;
    mark(block);
}

bool mtr_mark_scopes(int64_t budget)
{
    return mtr_held_step(&roots.scopes, budget, mark_held);
}

bool mtr_mark_roots(int64_t budget)
{
    /* Trace as we go, while the cells are in the cache. */
    if (mtr_marker.depth > MTR_STACK_ENTRIES / 2) {
        mtr_mark_trace(budget);
        return false;
    }
    if (!roots.span)
        mtr_mark_extra(&mtr_heap.finalizer_queue);
    if (!roots.index)
        roots.span = mtr_bitset_next(&mtr_heap.root_spans, roots.span + 1);
    if (roots.span == MTR_BITSET_NONE)
        return true;

    mtr_span *const span = &mtr_heap.spans[roots.span];
    for (; roots.index < span->block_count && budget > 0; roots.index++, budget--) {
        const mtr_block cell = {span, roots.index};
        if (atomic_load_explicit(mtr_header(cell), memory_order_relaxed) ==
            (uintptr_t)&mtr_root_type) {
            MTR_RACE_POINT(ROOT_FOUND);
            mark(cell);
        }
    }
    roots.index %= span->block_count;
    mtr_marker.totals.root_cost += roots.index ? 0 : span->block_count;
    return false;
}
