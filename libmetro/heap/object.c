#include "heap/object.h"

#include "base/message.h"

#define SLACK_BITS (UINTPTR_MAX << MTR_SLACK_SHIFT)
_Static_assert(MTR_TYPE_NUMBER_SHIFT + MTR_TYPE_NUMBER_BITS == MTR_SLACK_SHIFT, "they fill a word");

void mtr_report_dangling(uintptr_t address)
{
    mtr_die("%p points to freed memory. Likely causes: a pointer used after its scope ended, a "
            "field missing from METRO_TYPE, or a handle that is not a registered root",
            (void *)address);
}

uintptr_t mtr_plain_header(uintptr_t header)
{
    if (!(header & MTR_HASHED))
        return header & ~MTR_COPYING;
    const uint32_t number = (uint32_t)((header & ~SLACK_BITS) >> MTR_TYPE_NUMBER_SHIFT);
    return (uintptr_t)mtr_numbered_type(number) | (header & SLACK_BITS);
}

/* The acquire pairs with mtr_hash_of, which numbers the type first. */
static uintptr_t held_header(mtr_block block)
{
    const uintptr_t header = atomic_load_explicit(mtr_header(block), memory_order_acquire);
    if (!header || header & MTR_FORWARDED)
        mtr_report_dangling((uintptr_t)mtr_span_block(block.span, block.index));
    return header;
}

mtr_shape mtr_shape_of(mtr_block block)
{
    const mtr_span *const span = block.span;
    if (span->large_type)
        return (mtr_shape){span->large_type, span->block_size - span->large_slack};
    const uintptr_t header = mtr_plain_header(held_header(block));
    return (mtr_shape){mtr_header_type(header), span->block_size - sizeof header -
                                                    mtr_header_slack(header, span->block_size)};
}

uint32_t mtr_hash_of(mtr_block block, uint32_t candidate)
{
    /* The new header has no copying flag, so a cancellation that loses to it has its way too. */
    uintptr_t header = held_header(block);
    while (!(header & MTR_HASHED)) {
        const uintptr_t number = mtr_type_number(mtr_header_type(header & ~MTR_COPYING));
        const uintptr_t hashed = (header & SLACK_BITS) | number << MTR_TYPE_NUMBER_SHIFT |
                                 (uintptr_t)candidate << MTR_HASH_SHIFT | MTR_HASHED;
        MTR_RACE_POINT(HEADER_READ);
        if (!MTR_RULE(HASH_ATOMICALLY))
            header = atomic_load(mtr_header(block));
        if (atomic_compare_exchange_strong(mtr_header(block), &header, hashed))
            return candidate;
    }
    return (uint32_t)(header >> MTR_HASH_SHIFT) & MTR_HASH_MASK;
}

void mtr_make_grey(mtr_block block)
{
    /* The bit, then the span: the collector takes the span, then its bits. */
    atomic_fetch_or(&block.span->grey[block.index / 64], UINT64_C(1) << block.index % 64);
    MTR_RACE_POINT(GREY_BIT_SET);
    mtr_bitset_add(&mtr_heap.grey_spans, mtr_span_id(block.span));
}

uintptr_t mtr_follow(mtr_block block, uintptr_t address, bool cancel)
{
    /* Both acquires pair with the release that forwards the header, after the copy is made. */
    _Atomic uintptr_t *const header = mtr_header(block);
    uintptr_t word = atomic_load_explicit(header, memory_order_acquire);
    MTR_RACE_POINT(HEADER_READ);
    if (cancel && word & MTR_COPYING) {
        if (MTR_RULE(CANCEL_ATOMICALLY))
            atomic_compare_exchange_strong_explicit(header, &word, word & ~MTR_COPYING,
                                                    memory_order_acquire, memory_order_acquire);
        else
            atomic_store_explicit(header, word & ~MTR_COPYING, memory_order_relaxed);
    }
    if (!(word & MTR_FORWARDED))
        return address;
    const uintptr_t offset = address - (uintptr_t)mtr_span_block(block.span, block.index);
    return (word & ~MTR_FORWARDED) + offset;
}
