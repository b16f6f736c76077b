/* The page map, the pools' bitmaps and each span's own state are changed by single stores, so they
 * are the truth. All else is derived from them here. It mostly reads, since each page that a child
 * writes must be copied. */
#include "heap/repair.h"

#include "base/memory.h"
#include "heap/span.h"

static bool is_in(const mtr_pool *pool, uint32_t page)
{
    return mtr_bit(pool->groups, page);
}

/* A page that a vanished thread had taken, and not yet made a span of or given back. */
static void reclaim(uint32_t page)
{
    atomic_store(&mtr_heap.page_map[page], 0);
    mtr_memory_discard(mtr_page_start(page), MTR_PAGE_SIZE);
    mtr_pool_give(&mtr_heap.clean, page, 1);
}

/* Returns its bytes that are available. */
static uint64_t repair_span(mtr_span *span)
{
    const uint32_t id = mtr_span_id(span);
    for (uint32_t word = 0; word < mtr_span_words(span); word++)
        if (atomic_load(&span->grey[word]))
            mtr_bitset_add(&mtr_heap.grey_spans, id);
    if (atomic_load(&span->pins))
        mtr_bitset_add(&mtr_heap.pin_spans, id);
    if (atomic_load(&span->state) != MTR_SPAN_AVAILABLE)
        return 0;
    mtr_bitset_add(&mtr_heap.available[span->size_class], id);
    return mtr_span_free_bytes(span);
}

void mtr_heap_repair(void)
{
    const uint32_t groups = atomic_load(&mtr_heap.open_groups);
    uint64_t used_pages = 0;
    uint64_t available_bytes = 0;
    for (uint32_t page = MTR_GROUP_PAGES; page < groups * MTR_GROUP_PAGES; page++) {
        const uint32_t id = atomic_load(&mtr_heap.page_map[page]);
        if (id == page)
            available_bytes += repair_span(&mtr_heap.spans[id]);
        if (id && atomic_load(&mtr_heap.page_map[id]) == id)
            used_pages++;
        else if (!is_in(&mtr_heap.dirty, page) && !is_in(&mtr_heap.clean, page))
            reclaim(page);
    }
    mtr_pool_repair(&mtr_heap.dirty, groups);
    mtr_pool_repair(&mtr_heap.clean, groups);

    uint64_t span_table_bytes = 0;
    for (uint32_t group = 0; group < groups; group++)
        if (atomic_load(&mtr_heap.group_has_spans[group]))
            span_table_bytes += MTR_GROUP_PAGES * sizeof(mtr_span);
    mtr_write(&mtr_heap.used_pages, used_pages);
    mtr_write(&mtr_heap.available_bytes, available_bytes);
    mtr_write(&mtr_heap.span_table_bytes, span_table_bytes);
    mtr_write(&mtr_heap.resident_bytes,
              mtr_heap.limit_bytes - mtr_heap.capacity_bytes + span_table_bytes +
                  (used_pages + mtr_read(&mtr_heap.dirty.page_count)) * MTR_PAGE_SIZE);
}
