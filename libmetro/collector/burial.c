#include "collector/burial.h"

#include "mutator/check/check.h"

#include <string.h>

#define PAGE_COST 256

/* Most of a huge object may never have been touched. */
#define MOST_POISON ((size_t)16 << 20)

void mtr_burial_audit(mtr_span *span)
{
    if (span->size_class == MTR_CLASS_ROOT)
        return;
    for (uint32_t index = 0; index < span->block_count; index++) {
        if (!mtr_bit(span->marked, index))
            continue;
        const mtr_shape shape = mtr_shape_of((mtr_block){span, index});
        mtr_check_object(mtr_span_block(span, index), shape.type, shape.size);
    }
}

/* NULL if the block was never used, or is buried already: poison has the forwarded flag too. */
static const metro_type *type_of_dead(mtr_block block)
{
    if (block.span->large_type)
        return block.span->large_type;
    const uintptr_t header = atomic_load(mtr_header(block));
    return header & MTR_FORWARDED ? NULL : mtr_header_type(mtr_plain_header(header));
}

int64_t mtr_burial_sweep(mtr_span *span, bool poison)
{
    const bool is_checking = mtr_debugging(MTR_DEBUG_CHECK);
    for (uint32_t first = mtr_span_find(span, 0, false), end;
         first < span->block_count && span->size_class != MTR_CLASS_ROOT;
         first = mtr_span_find(span, end, false)) {
        end = mtr_span_find(span, first, true);
        char *const start = mtr_span_block(span, first);
        const size_t bytes = (end - first) * span->block_size;
        mtr_debug_allow(start, bytes);
        for (mtr_block block = {span, first}; block.index < end && is_checking; block.index++)
            if (type_of_dead(block))
                mtr_shadow_bury(block, type_of_dead(block));
        if (poison || is_checking)
            memset(start, MTR_POISON_BYTE, mtr_min(bytes, MOST_POISON));
        mtr_debug_forbid(start, bytes);
    }
    mtr_debug_order();
    return (int64_t)span->page_count * PAGE_COST;
}

void mtr_burial_begin_move(mtr_block to, mtr_block from)
{
    if (mtr_debugging(MTR_DEBUG_CHECK))
        mtr_shadow_copy(mtr_span_block(to.span, to.index), mtr_span_block(from.span, from.index),
                        from.span->block_size);
}

void mtr_burial_end_move(mtr_block to, mtr_block from, bool moved)
{
    /* HELD_STAYS_PUT: nobody reads more of an old copy than its header. */
    const mtr_block unused = moved ? from : to;
    char *const start = mtr_span_block(unused.span, unused.index);
    const size_t bytes = unused.span->block_size - sizeof(uintptr_t);
    if (mtr_debugging(MTR_DEBUG_CHECK)) {
        mtr_shadow_bury(unused, type_of_dead(to));
        memset(start, MTR_POISON_BYTE, bytes);
    }
    mtr_debug_forbid(start, bytes);
}

void mtr_burial_order(void)
{
    for (const mtr_thread *thread = mtr_threads(); thread; thread = thread->next) {
        mtr_debug_acquire(&thread->shared.top);
        mtr_debug_acquire(&thread->shared.borrows);
    }
    mtr_debug_tell_order();
}
