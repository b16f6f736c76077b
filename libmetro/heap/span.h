/* Making spans, and handing them between threads and the collector. */
#ifndef MTR_SPAN_H
#define MTR_SPAN_H

#include "heap/heap.h"

static inline uint32_t mtr_span_id(const mtr_span *span)
{
    return (uint32_t)(span - mtr_heap.spans);
}

static inline char *mtr_span_block(const mtr_span *span, uint32_t index)
{
    return mtr_page_start(mtr_span_id(span)) + span->large_offset + index * span->block_size;
}

static inline uint32_t mtr_span_free_blocks(const mtr_span *span)
{
    return (uint32_t)(span->block_count - span->live_count);
}

static inline uint64_t mtr_span_free_bytes(const mtr_span *span)
{
    return mtr_span_free_blocks(span) * span->block_size;
}

static inline uint32_t mtr_span_words(const mtr_span *span)
{
    return (span->block_count + 63U) / 64;
}

static inline bool mtr_bit(const _Atomic uint64_t *bitmap, uint32_t index)
{
    return atomic_load_explicit(&bitmap[index / 64], memory_order_relaxed) >> index % 64 & 1;
}

/* For a bitmap that only the caller writes. */
static inline void mtr_set_bit(_Atomic uint64_t *bitmap, uint32_t index)
{
    mtr_write(&bitmap[index / 64], mtr_read(&bitmap[index / 64]) | UINT64_C(1) << index % 64);
}

size_t mtr_class_block_size(uint32_t size_class);
uint32_t mtr_class_pages(uint32_t size_class);

/* The first block from `index` on whose live bit equals `live`, or block_count. */
uint32_t mtr_span_find(const mtr_span *span, uint32_t index, bool live);

/* A new, empty span, owned in `epoch`. NULL if it does not fit with `keep_free` bytes to spare. */
mtr_span *mtr_span_create(uint32_t size_class, uint64_t epoch, uint64_t keep_free, bool *zeroed);

/* A span with free blocks, owned in `epoch`: an available one, or else a new one. A new one may
 * have followers, if the thread has filled a `streak` of spans. */
mtr_span *mtr_span_take(uint32_t size_class, uint64_t epoch, uint64_t keep_free, uint32_t streak,
                        bool *zeroed);

/* Lets go of a span that will get no more objects. */
void mtr_span_retire(mtr_span *span);

/* The collector lets go of a span, to be allocated in if it has room. */
void mtr_span_offer(mtr_span *span);

/* The collector takes back an available span. False if a thread got it first. */
bool mtr_span_withdraw(mtr_span *span);

/* The pages of a large object, with room to align it. */
uint64_t mtr_large_pages(size_t size, size_t alignment);

/* A zeroed large object, which the collector does not see until it is published. */
mtr_span *mtr_large_create(const metro_type *type, size_t size, size_t alignment,
                           uint64_t keep_free);
void mtr_large_publish(mtr_span *span, uint64_t epoch);

#endif
