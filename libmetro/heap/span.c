#include "heap/span.h"

#include "heap/object.h"
#include "heap/pages.h"
#include "heap/shadow.h"

/* Taking pages writes counters that all threads share, so a busy thread takes several at once. It
 * may leave them unused for an epoch: at most an eighth of what it did use, of ample memory. */
#define MOST_FOLLOWERS 15U
#define STREAK_PER_FOLLOWER 8U
#define AMPLE_SHARE 16

/* An object larger than this may well be sparse. */
#define MOST_PAGES_POPULATED 512U

size_t mtr_class_block_size(uint32_t size_class)
{
    return size_class == MTR_CLASS_ROOT ? MTR_ROOT_CELL_BYTES : metro_class_size_(size_class);
}

/* The fewest pages that leave at most an eighth over; for blocks past 2 KiB, a sixteenth. */
uint32_t mtr_class_pages(uint32_t size_class)
{
    const size_t block_size = mtr_class_block_size(size_class);
    uint32_t pages = 1;
    if (block_size > METRO_INLINE_BLOCK_MAX_)
        while (pages * MTR_PAGE_SIZE % block_size > pages * MTR_PAGE_SIZE / 16)
            pages++;
    return pages;
}

uint32_t mtr_span_find(const mtr_span *span, uint32_t index, bool live)
{
    /* The bitmap is on other cache lines, which the collector wrote last. */
    if (!span->live_count)
        return live ? span->block_count : index;
    for (; index < span->block_count; index = (index | 63) + 1) {
        const uint64_t word = mtr_read(&span->live[index / 64]);
        const uint64_t found = (live ? word : ~word) >> index % 64;
        if (found)
            return (uint32_t)mtr_min(index + (uint32_t)__builtin_ctzll(found), span->block_count);
    }
    return span->block_count;
}

static mtr_span *describe(uint32_t id, uint32_t size_class, uint32_t page_count)
{
    mtr_span *const span = &mtr_heap.spans[id];
    span->size_class = (uint8_t)size_class;
    span->page_count = page_count;
    span->large_type = NULL;
    span->large_offset = 0;
    span->live_count = 0;
    memset(&mtr_heap.block_sizes[id], 0, page_count * sizeof *mtr_heap.block_sizes);
    for (uint32_t page = id + 1; page < id + page_count; page++)
        atomic_store_explicit(&mtr_heap.page_map[page], id, memory_order_relaxed);
    return span;
}

static void own(mtr_span *span, uint64_t epoch, mtr_span_state state)
{
    mtr_write(&span->epoch, epoch);
    /* Pairs with the sweep's acquire of the state, which then reads the epoch. */
    atomic_store_explicit(&span->state, (uint8_t)state, memory_order_release);
}

static void publish(mtr_span *span)
{
    /* Pairs with the sweep's acquire, which is how it first hears of a span. */
    const uint32_t id = mtr_span_id(span);
    atomic_store_explicit(&mtr_heap.page_map[id], id, memory_order_release);
}

static mtr_span *create_at(uint32_t id, uint32_t size_class, uint64_t epoch, uint32_t followers)
{
    mtr_span *const span = describe(id, size_class, mtr_class_pages(size_class));
    span->block_size = mtr_class_block_size(size_class);
    span->block_count = (uint16_t)(span->page_count * MTR_PAGE_SIZE / span->block_size);
    span->reciprocal = ((UINT64_C(1) << MTR_RECIPROCAL_SHIFT) - 1) / span->block_size + 1;
    if (span->page_count == 1)
        mtr_heap.block_sizes[id] = (uint16_t)span->block_size;
    span->followers = (uint8_t)followers;
    own(span, epoch, MTR_SPAN_OWNED);
    publish(span);
    if (size_class == MTR_CLASS_ROOT) {
        /* The root scan reads every block of the span, free ones too. */
        mtr_blocks_reuse(mtr_span_block(span, 0), MTR_PAGE_SIZE, true);
        mtr_bitset_add(&mtr_heap.root_spans, id);
    }
    return span;
}

mtr_span *mtr_span_create(uint32_t size_class, uint64_t epoch, uint64_t keep_free, bool *zeroed)
{
    const uint32_t id = mtr_pages_take(mtr_class_pages(size_class), keep_free, zeroed);
    return id ? create_at(id, size_class, epoch, 0) : NULL;
}

/* Fresh pages are not taken while resident ones would do. */
static bool may_have_followers(uint32_t size_class, uint32_t followers)
{
    return followers && mtr_heap.takes_ahead && size_class != MTR_CLASS_ROOT &&
           mtr_class_pages(size_class) == 1 &&
           mtr_pool_first_group(&mtr_heap.dirty, followers + 1) != MTR_BITSET_NONE;
}

static mtr_span *create_several(uint32_t size_class, uint64_t epoch, uint64_t keep_free,
                                uint32_t followers, bool *zeroed)
{
    const uint64_t ample = keep_free + mtr_heap.capacity_bytes / AMPLE_SHARE;
    const uint32_t id = may_have_followers(size_class, followers)
                            ? mtr_pages_take(followers + 1, ample, zeroed)
                            : 0;
    if (!id)
        return mtr_span_create(size_class, epoch, keep_free, zeroed);
    for (uint32_t i = 0; i <= followers; i++)
        create_at(id + i, size_class, epoch, followers - i);
    return &mtr_heap.spans[id];
}

static void count_allocation(const mtr_span *span, uint32_t spans)
{
    mtr_add(&mtr_heap.allocated_bytes, spans * mtr_span_free_bytes(span));
    mtr_add(&mtr_heap.allocated_in_class[span->size_class], spans * mtr_span_free_bytes(span));
}

mtr_span *mtr_span_take(uint32_t size_class, uint64_t epoch, uint64_t keep_free, uint32_t streak,
                        bool *zeroed)
{
    const uint32_t id = mtr_bitset_take_first(&mtr_heap.available[size_class]);
    mtr_span *span;
    if (id == MTR_BITSET_NONE) {
        const uint32_t followers = (uint32_t)mtr_min(streak / STREAK_PER_FOLLOWER, MOST_FOLLOWERS);
        span = create_several(size_class, epoch, keep_free, followers, zeroed);
    } else {
        span = &mtr_heap.spans[id];
        *zeroed = false;
        span->followers = 0;
        mtr_subtract(&mtr_heap.available_bytes, mtr_span_free_bytes(span));
        MTR_RACE_POINT(SPAN_CLAIMED);
        own(span, epoch, MTR_SPAN_OWNED);
    }
    if (span)
        count_allocation(span, span->followers + 1U);
    return span;
}

void mtr_span_retire(mtr_span *span)
{
    /* Pairs with the sweep's acquire: every header is written before a block can be moved. */
    atomic_store_explicit(&span->state, MTR_SPAN_FULL, memory_order_release);
}

void mtr_span_offer(mtr_span *span)
{
    if (!mtr_span_free_blocks(span)) {
        mtr_span_retire(span);
        return;
    }
    atomic_store_explicit(&span->state, MTR_SPAN_AVAILABLE, memory_order_relaxed);
    mtr_add(&mtr_heap.available_bytes, mtr_span_free_bytes(span));
    mtr_bitset_add(&mtr_heap.available[span->size_class], mtr_span_id(span));
}

bool mtr_span_withdraw(mtr_span *span)
{
    if (!mtr_bitset_remove(&mtr_heap.available[span->size_class], mtr_span_id(span)))
        return false;
    atomic_store_explicit(&span->state, MTR_SPAN_FULL, memory_order_relaxed);
    mtr_subtract(&mtr_heap.available_bytes, mtr_span_free_bytes(span));
    return true;
}

uint64_t mtr_large_pages(size_t size, size_t alignment)
{
    const size_t slack = alignment > MTR_PAGE_SIZE ? alignment - MTR_PAGE_SIZE : 0;
    /* A byte more, so that a pointer to the end is in the object, as it is in a block. */
    return (size + slack) / MTR_PAGE_SIZE + 1;
}

mtr_span *mtr_large_create(const metro_type *type, size_t size, size_t alignment,
                           uint64_t keep_free)
{
    const uint32_t page_count = (uint32_t)mtr_large_pages(mtr_max(size, type->size), alignment);
    bool zeroed;
    const uint32_t id = mtr_pages_take(page_count, keep_free, &zeroed);
    if (!id)
        return NULL;
    mtr_span *const span = describe(id, MTR_CLASS_LARGE, page_count);
    span->large_type = type;
    span->large_offset = (uint32_t)(-(uintptr_t)mtr_page_start(mtr_span_id(span)) % alignment);
    span->block_size = page_count * MTR_PAGE_SIZE - span->large_offset;
    span->large_slack = (uint32_t)(span->block_size - size);
    span->block_count = 1;
    span->reciprocal = 0;
    count_allocation(span, 1);
    if (zeroed && page_count <= MOST_PAGES_POPULATED)
        mtr_pages_populate(id, page_count);
    mtr_blocks_reuse(mtr_span_block(span, 0), span->block_size, !zeroed);
    return span;
}

void mtr_large_publish(mtr_span *span, uint64_t epoch)
{
    own(span, epoch, MTR_SPAN_FULL);
    publish(span);
}
