/* From a pointer to its block, its header and its colour.
 *
 * The header is the last word of a block, which leaves the first aligned for the object. It is the
 * address of the type, perhaps with the copying flag; or that of the copy, with the forwarded flag.
 * If the type does not give the object's size, the top bits say how much of the block is unused.
 * Once the object is hashed, the type's address gives way to its number and the hash. */
#ifndef MTR_OBJECT_H
#define MTR_OBJECT_H

#include "base/rules.h"
#include "heap/span.h"
#include "heap/types.h"

#define MTR_RECIPROCAL_SHIFT 40

#define MTR_COPYING ((uintptr_t)1)
#define MTR_FORWARDED ((uintptr_t)2)
#define MTR_HASHED ((uintptr_t)4)

#define MTR_HASH_SHIFT 3
#define MTR_HASH_BITS 30
#define MTR_HASH_MASK ((UINT32_C(1) << MTR_HASH_BITS) - 1)
#define MTR_TYPE_NUMBER_SHIFT (MTR_HASH_SHIFT + MTR_HASH_BITS)
#define MTR_SLACK_SHIFT METRO_SLACK_SHIFT_

/* What the header would be with no hash and no copying flag. It is not forwarded. */
uintptr_t mtr_plain_header(uintptr_t header);

/* These two take a plain header. */
static inline const metro_type *mtr_header_type(uintptr_t header)
{
    return (const metro_type *)(header & (((uintptr_t)1 << MTR_SLACK_SHIFT) - 1));
}

static inline size_t mtr_header_slack(uintptr_t header, size_t block_size)
{
    const size_t stored = header >> MTR_SLACK_SHIFT;
    return stored ? stored - 1 : block_size - sizeof header - mtr_header_type(header)->size;
}

typedef struct mtr_block {
    mtr_span *span;
    uint32_t index;
} mtr_block;

/* Stops the program, which has used a pointer to freed memory. */
__attribute__((cold)) _Noreturn void mtr_report_dangling(uintptr_t address);

/* The span that an address in the heap lies in, or 0. */
static inline uint32_t mtr_span_id_at(uintptr_t address)
{
    const size_t page = (address - (uintptr_t)mtr_heap.base) >> MTR_PAGE_SHIFT;
    return atomic_load_explicit(&mtr_heap.page_map[page], memory_order_relaxed);
}

/* The block that an address in the heap points into. */
static inline mtr_block mtr_block_at(uintptr_t address)
{
    const uint32_t id = mtr_span_id_at(address);
    if (!id)
        mtr_report_dangling(address);
    mtr_span *const span = &mtr_heap.spans[id];
    const uint64_t offset = address - (uintptr_t)mtr_page_start(id);
    return (mtr_block){span, (uint32_t)(offset * span->reciprocal >> MTR_RECIPROCAL_SHIFT)};
}

/* The same, for an address that may be stale. False if it is in no block. */
static inline bool mtr_find_block(uintptr_t address, mtr_block *block)
{
    const uint32_t id = mtr_span_id_at(address);
    if (!id)
        return false;
    block->span = &mtr_heap.spans[id];
    const uint64_t offset = address - (uintptr_t)mtr_page_start(id);
    block->index = (uint32_t)(offset * block->span->reciprocal >> MTR_RECIPROCAL_SHIFT);
    return block->index < block->span->block_count;
}

static inline _Atomic uintptr_t *mtr_header_of(char *object, size_t block_size)
{
    return (_Atomic uintptr_t *)(void *)(object + block_size) - 1;
}

static inline _Atomic uintptr_t *mtr_header(mtr_block block)
{
    return mtr_header_of(mtr_span_block(block.span, block.index), block.span->block_size);
}

static inline bool mtr_is_moving(const mtr_span *span)
{
    return atomic_load_explicit(&span->moving, memory_order_relaxed);
}

/* Marked, or allocated black: what a thread allocates in a span is all that was not live in it. */
static inline bool mtr_is_black(mtr_block block)
{
    return mtr_bit(block.span->marked, block.index) ||
           (mtr_read(&block.span->epoch) == mtr_read(&mtr_heap.black_epoch) &&
            !mtr_bit(block.span->live, block.index));
}

typedef struct mtr_shape {
    const metro_type *type;
    size_t size; /* as it was asked for */
} mtr_shape;

/* Of an object that is held, or that cannot be moving. */
mtr_shape mtr_shape_of(mtr_block block);

/* The hash of a held object, which takes `candidate` if it has none yet. */
uint32_t mtr_hash_of(mtr_block block, uint32_t candidate);

/* Leaves the block for the collector to mark. Needs no space of its own, so it cannot overflow. */
void mtr_make_grey(mtr_block block);

/* Where `address`, which is in a moving span, is now. With `cancel`, a move in progress is called
 * off, so that the answer stays true. */
uintptr_t mtr_follow(mtr_block block, uintptr_t address, bool cancel);

#endif
