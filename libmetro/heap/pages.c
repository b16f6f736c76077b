/* RESIDENT_UNDER_LIMIT: memory is charged before it is touched, and refunded after it is
 * discarded. A page is charged while it is used or dirty. A group's span descriptors are charged
 * from when a span first starts in it until all its pages are clean. */
#include "heap/pages.h"

#include "base/memory.h"
#include "base/message.h"
#include "heap/shadow.h"

#include <errno.h>
#include <inttypes.h>
#include <sys/mman.h>

#define GROUP_SPAN_BYTES (MTR_GROUP_PAGES * sizeof(mtr_span))
#define LEAST_GROUPS_OPENED 16U

static mtr_span *group_spans(uint32_t group)
{
    return &mtr_heap.spans[(size_t)group * MTR_GROUP_PAGES];
}

static uint64_t free_bytes_with(uint64_t used_pages)
{
    return mtr_excess(mtr_heap.capacity_bytes,
                      mtr_read(&mtr_heap.span_table_bytes) + used_pages * MTR_PAGE_SIZE);
}

uint64_t mtr_pages_free_bytes(void)
{
    return free_bytes_with(mtr_read(&mtr_heap.used_pages));
}

/* Counts pages as used before they are found, so that racing threads cannot eat into a reserve. */
static bool admit(uint32_t count, uint64_t keep_free)
{
    uint64_t used = mtr_read(&mtr_heap.used_pages);
    do {
        if (free_bytes_with(used) < count * MTR_PAGE_SIZE + keep_free)
            return false;
    } while (!atomic_compare_exchange_weak(&mtr_heap.used_pages, &used, used + count));
    return true;
}

static void refund(uint64_t bytes)
{
    mtr_subtract(&mtr_heap.resident_bytes, bytes);
}

static void release_spans_if_unused(uint32_t group)
{
    const uint32_t first = group * MTR_GROUP_PAGES;
    if (!atomic_load(&mtr_heap.group_has_spans[group]) ||
        !mtr_pool_take_at(&mtr_heap.clean, first, MTR_GROUP_PAGES))
        return;
    if (atomic_exchange(&mtr_heap.group_has_spans[group], 0)) {
        mtr_memory_discard(group_spans(group), GROUP_SPAN_BYTES);
        mtr_subtract(&mtr_heap.span_table_bytes, GROUP_SPAN_BYTES);
        refund(GROUP_SPAN_BYTES);
    }
    mtr_pool_give(&mtr_heap.clean, first, MTR_GROUP_PAGES);
}

uint32_t mtr_pages_release(uint32_t most)
{
    uint32_t count = most;
    const uint32_t first = mtr_pool_take_highest(&mtr_heap.dirty, &count);
    if (!first)
        return 0;
    /* Or the kernel would fill the hole again, to make a huge page. */
    if (mtr_heap.prefaulted)
        mtr_memory_allow_huge(mtr_page_start(first - first % MTR_GROUP_PAGES),
                              MTR_GROUP_PAGES * MTR_PAGE_SIZE, false);
    mtr_debug_allow(mtr_page_start(first), count * MTR_PAGE_SIZE);
    mtr_memory_discard(mtr_page_start(first), count * MTR_PAGE_SIZE);
    mtr_debug_forbid(mtr_page_start(first), count * MTR_PAGE_SIZE);
    mtr_pool_give(&mtr_heap.clean, first, count);
    refund(count * MTR_PAGE_SIZE);
    release_spans_if_unused(first / MTR_GROUP_PAGES);
    return count;
}

/* Makes room, if it must, by releasing about as many dirty pages as it asks for. */
static bool charge(uint64_t bytes)
{
    for (;;) {
        uint64_t resident = mtr_read(&mtr_heap.resident_bytes);
        if (resident + bytes <= mtr_heap.limit_bytes) {
            if (atomic_compare_exchange_weak(&mtr_heap.resident_bytes, &resident, resident + bytes))
                return true;
            continue;
        }
        const uint64_t excess = resident + bytes - mtr_heap.limit_bytes;
        if (!mtr_pages_release((uint32_t)(mtr_round_up(excess, MTR_PAGE_SIZE) / MTR_PAGE_SIZE)))
            return false;
    }
}

static bool charge_spans(uint32_t group)
{
    if (atomic_load(&mtr_heap.group_has_spans[group]))
        return true;
    if (!charge(GROUP_SPAN_BYTES))
        return false;
    if (atomic_exchange(&mtr_heap.group_has_spans[group], 1))
        refund(GROUP_SPAN_BYTES);
    else
        mtr_add(&mtr_heap.span_table_bytes, GROUP_SPAN_BYTES);
    return true;
}

/* Opens enough address space that `count` pages are clean at its end. False if there is no more. */
static bool open_more(uint32_t count)
{
    uint32_t open = atomic_load(&mtr_heap.open_groups);
    uint32_t wanted = (count + MTR_GROUP_PAGES - 1) / MTR_GROUP_PAGES;
    for (uint32_t group = open - 1; wanted > 1 && mtr_pool_has_group(&mtr_heap.clean, group);
         group--)
        wanted--;
    const uint32_t left = mtr_heap.clean.group_count - open;
    if (wanted > left)
        return false;

    const uint32_t groups = (uint32_t)mtr_min(mtr_max(wanted, LEAST_GROUPS_OPENED), left);
    const uint32_t first = open * MTR_GROUP_PAGES;
    const uint32_t pages = groups * MTR_GROUP_PAGES;
    if (!mtr_memory_open(mtr_page_start(first), pages * MTR_PAGE_SIZE) ||
        !mtr_shadow_open(mtr_page_start(first), pages * MTR_PAGE_SIZE) ||
        !mtr_memory_open(group_spans(open), groups * GROUP_SPAN_BYTES))
        return false;
    if (atomic_compare_exchange_strong(&mtr_heap.open_groups, &open, open + groups)) {
        /* Takes this table's page fault now, or one step could take those of the whole heap. */
        mtr_bitset_remove(&mtr_heap.grey_spans, first);
        mtr_pool_give(&mtr_heap.clean, first, pages);
    }
    return true;
}

static uint32_t take_clean(uint32_t count)
{
    if (!charge(count * MTR_PAGE_SIZE))
        return 0;
    uint32_t first = mtr_pool_take(&mtr_heap.clean, count);
    while (!first && open_more(count))
        first = mtr_pool_take(&mtr_heap.clean, count);
    if (!first)
        refund(count * MTR_PAGE_SIZE);
    return first;
}

static bool lock_pages(uint32_t first, uint32_t count)
{
    return mlock(mtr_page_start(first), count * MTR_PAGE_SIZE) == 0 &&
           mlock(group_spans(first / MTR_GROUP_PAGES), GROUP_SPAN_BYTES) == 0;
}

/* Small spans keep to the lowest addresses. One that lives long would otherwise cut up, for good,
 * a range that a large object left resident. */
static uint32_t unless_too_high(uint32_t dirty, uint32_t count)
{
    if (count > MTR_GROUP_PAGES || dirty < MTR_GROUP_PAGES + mtr_heap.limit_bytes / MTR_PAGE_SIZE ||
        mtr_pool_first_group(&mtr_heap.clean, count) >= dirty / MTR_GROUP_PAGES)
        return dirty;
    mtr_pool_give(&mtr_heap.dirty, dirty, count);
    return 0;
}

static uint32_t find_pages(uint32_t count, bool *zeroed)
{
    uint32_t first = unless_too_high(mtr_pool_take(&mtr_heap.dirty, count), count);
    *zeroed = !first;
    if (!first)
        first = take_clean(count);
    if (!first)
        return 0;
    if (!charge_spans(first / MTR_GROUP_PAGES)) {
        mtr_pool_give(&mtr_heap.dirty, first, count);
        return 0;
    }
    /* These stand in for locked pages that were released because they were not contiguous. */
    if (*zeroed && mtr_heap.locked && !lock_pages(first, count))
        mtr_warn("lock: cannot lock more of the heap: %s", mtr_error_text(errno));
    return first;
}

uint32_t mtr_pages_take(uint32_t count, uint64_t keep_free, bool *zeroed)
{
    if (!admit(count, keep_free))
        return 0;
    const uint32_t first = find_pages(count, zeroed);
    if (first)
        mtr_add(&mtr_heap.taken_pages, count);
    else
        mtr_subtract(&mtr_heap.used_pages, count);
    return first;
}

void mtr_pages_populate(uint32_t first, uint32_t count)
{
    /* MADV_POPULATE_WRITE, which is from Linux 5.14 and glibc 2.35. */
    const int advice = 23;
    static _Atomic bool is_refused;
    const int saved_errno = errno;
    if (!atomic_load_explicit(&is_refused, memory_order_relaxed) &&
        madvise(mtr_page_start(first), count * MTR_PAGE_SIZE, advice) != 0)
        atomic_store_explicit(&is_refused, true, memory_order_relaxed);
    errno = saved_errno;
}

void mtr_pages_give(uint32_t first, uint32_t count)
{
    mtr_pool_give(&mtr_heap.dirty, first, count);
    mtr_subtract(&mtr_heap.used_pages, count);
}

static int refuse_lock(void)
{
    return mtr_fail(errno, "lock: cannot lock %" PRIu64 " KiB in memory: %s (see ulimit -l)",
                    mtr_heap.limit_bytes / MTR_KIB, mtr_error_text(errno));
}

int mtr_pages_prefault(bool lock, bool huge)
{
    if (lock && mlock(mtr_heap.page_map, mtr_heap.table_bytes) != 0)
        return refuse_lock();
    mtr_memory_touch(mtr_heap.page_map, mtr_heap.table_bytes);
    const uint64_t group_bytes = MTR_GROUP_PAGES * MTR_PAGE_SIZE + GROUP_SPAN_BYTES;
    const uint32_t count =
        (uint32_t)(mtr_heap.capacity_bytes / group_bytes * MTR_GROUP_PAGES +
                   mtr_excess(mtr_heap.capacity_bytes % group_bytes, GROUP_SPAN_BYTES) /
                       MTR_PAGE_SIZE);
    const uint32_t first = take_clean(count);
    if (!first)
        return mtr_fail(ENOMEM, "prefault: the system refuses the memory for heap_limit");
    mtr_span *const spans = group_spans(first / MTR_GROUP_PAGES);
    const size_t span_bytes = mtr_round_up(count, MTR_GROUP_PAGES) * sizeof(mtr_span);
    for (uint32_t page = first; page < first + count; page += MTR_GROUP_PAGES)
        charge_spans(page / MTR_GROUP_PAGES);

    if (huge) {
        mtr_memory_allow_huge(mtr_page_start(first), count * MTR_PAGE_SIZE, true);
        mtr_memory_allow_huge(spans, span_bytes, true);
    }
    if (lock &&
        (mlock(mtr_page_start(first), count * MTR_PAGE_SIZE) != 0 || mlock(spans, span_bytes) != 0))
        return refuse_lock();
    mtr_pages_populate(first, count);
    mtr_memory_touch(mtr_page_start(first), count * MTR_PAGE_SIZE);
    mtr_memory_touch(spans, span_bytes);
    mtr_pool_give(&mtr_heap.dirty, first, count);
    mtr_heap.prefaulted = true;
    mtr_heap.locked = lock;
    return 0;
}
