#include "heap/object.h"

#include "base/message.h"

const metro_type mtr_bytes_type = {"bytes", 0, _Alignof(max_align_t), 0, NULL};

void mtr_report_dangling(uintptr_t address)
{
    mtr_die("%p points to freed memory. Likely causes: a pointer used after its scope ended, a "
            "field missing from METRO_TYPE, or a handle that is not a registered root",
            (void *)address);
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
