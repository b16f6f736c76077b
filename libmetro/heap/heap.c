#include "heap/heap.h"

#include "base/debug.h"
#include "base/machine.h"
#include "base/memory.h"
#include "base/message.h"
#include "heap/pages.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#define GROUP_BYTES (MTR_GROUP_PAGES * MTR_PAGE_SIZE)

/* Large objects do not move, so they get spare addresses to find a contiguous range in. */
#define ADDRESSES_PER_BYTE 4
#define LEAST_ADDRESS_SPACE (64 * MTR_MIB)

/* Valgrind gives a program far fewer addresses than the kernel would. */
#define VALGRIND_ADDRESS_SPACE ((uint64_t)32 << 30)

mtr_heap_state mtr_heap;
metro_page_table_ metro_pages_;

static size_t span_table_bytes(size_t heap_size)
{
    return (heap_size >> MTR_PAGE_SHIFT) * sizeof(mtr_span);
}

static size_t table_words(uint32_t groups)
{
    const uint32_t pages = groups * MTR_GROUP_PAGES;
    return pages / 2 + pages / 4 + (groups + 7) / 8 +
           (MTR_CLASS_COUNT + 3) * mtr_bitset_words(pages) + 2 * mtr_pool_words(groups);
}

static void lay_out_tables(_Atomic uint64_t *words, uint32_t groups)
{
    const uint32_t pages = groups * MTR_GROUP_PAGES;
    mtr_heap.page_map = (_Atomic uint32_t *)words;
    words += pages / 2;
    mtr_heap.block_sizes = (uint16_t *)(uintptr_t)words;
    words += pages / 4;
    mtr_heap.group_has_spans = (_Atomic uint8_t *)words;
    words += (groups + 7) / 8;
    words = mtr_bitset_init(mtr_heap.available, MTR_CLASS_COUNT, words, pages);
    words = mtr_bitset_init(&mtr_heap.grey_spans, 1, words, pages);
    words = mtr_bitset_init(&mtr_heap.root_spans, 1, words, pages);
    words = mtr_bitset_init(&mtr_heap.pin_spans, 1, words, pages);
    words = mtr_pool_init(&mtr_heap.dirty, words, groups);
    mtr_pool_init(&mtr_heap.clean, words, groups);
}

static bool reserve(size_t usable_bytes)
{
    /* Group 0 is never used, so that page 0 can mean "none". */
    const uint32_t groups = (uint32_t)(mtr_round_up(usable_bytes, GROUP_BYTES) / GROUP_BYTES) + 1;
    mtr_heap.size = groups * GROUP_BYTES;
    mtr_heap.table_bytes = mtr_round_up(table_words(groups) * sizeof(uint64_t), MTR_PAGE_SIZE);

    /* One reservation: the tables, the spans, then the pages, aligned to their size. */
    const size_t ahead = mtr_heap.table_bytes + span_table_bytes(mtr_heap.size);
    const size_t total = ahead + mtr_heap.size + MTR_PAGE_SIZE;
    char *const start = mtr_memory_reserve(total);
    if (!start || !mtr_memory_open(start, mtr_heap.table_bytes)) {
        mtr_memory_unmap(start, total);
        mtr_heap.size = 0;
        return false;
    }
    mtr_heap.spans = (mtr_span *)(void *)(start + mtr_heap.table_bytes);
    mtr_heap.base = start + ahead + -((uintptr_t)start + ahead) % MTR_PAGE_SIZE;
    lay_out_tables((_Atomic uint64_t *)(void *)start, groups);
    atomic_store(&mtr_heap.open_groups, 1);
    return true;
}

/* Under a cap on address space, half of it is left to the program. `check` needs as much again. */
static bool reserve_for(uint64_t limit, uint64_t least, bool check)
{
    const uint64_t cap = mtr_min(mtr_address_space_cap(),
                                 mtr_is_under_valgrind() ? VALGRIND_ADDRESS_SPACE : UINT64_MAX);
    const uint64_t ample = mtr_max(limit * ADDRESSES_PER_BYTE, LEAST_ADDRESS_SPACE);
    uint64_t size = mtr_max(mtr_min(ample, cap / (check ? 4 : 2)), least);
    for (; !reserve(size); size = mtr_max(size / 2, least))
        if (size == least)
            return false;
    return true;
}

int mtr_heap_create(const metro_config *config, size_t outside_bytes)
{
    /* With no limit, an eighth of the machine is left for all that is not this heap. */
    uint64_t limit = config->heap_limit;
    if (!limit)
        limit = mtr_min(mtr_machine_memory() / 8 * 7, MTR_MIB * MTR_MIB);
    if (config->heap_limit && mtr_system_page_size() > MTR_PAGE_SIZE)
        mtr_warn("heap_limit is only approximate where the system's pages are over 16 KiB");
    const uint64_t least = config->heap_limit ? limit : MTR_MIB;
    if (!reserve_for(limit, least, config->check))
        return mtr_fail(ENOMEM,
                        "cannot reserve %" PRIu64 " MiB of address space for heap_limit: %s",
                        least / MTR_MIB, mtr_error_text(errno));

    const uint64_t fixed_bytes = mtr_heap.table_bytes + outside_bytes + sizeof mtr_heap;
    mtr_heap.limit_bytes = mtr_min(limit, mtr_heap.size - GROUP_BYTES);
    mtr_heap.capacity_bytes = mtr_heap.limit_bytes - fixed_bytes;
    mtr_write(&mtr_heap.resident_bytes, fixed_bytes);
    if ((config->prefault || config->lock || config->huge_pages) &&
        mtr_pages_prefault(config->lock, config->huge_pages) != 0) {
        mtr_heap_destroy();
        return -1;
    }
    return 0;
}

uint64_t mtr_heap_untouched_table_bytes(void)
{
    /* Each level of each table may have touched a page of its own. */
    const uint64_t rounding = 256 * MTR_KIB;
    const uint64_t per_group = mtr_heap.table_bytes / mtr_heap.clean.group_count + 1;
    return mtr_heap.prefaulted
               ? 0
               : mtr_excess(mtr_heap.table_bytes,
                            per_group * atomic_load(&mtr_heap.open_groups) + rounding);
}

void mtr_heap_publish(bool inline_casts)
{
    metro_pages_.heap_base = (uintptr_t)mtr_heap.base;
    metro_pages_.block_sizes = mtr_heap.block_sizes;
    atomic_store(&metro_pages_.heap_size, inline_casts ? mtr_heap.size : 0);
    atomic_store(&mtr_heap.is_running, true);
}

void mtr_heap_destroy(void)
{
    atomic_store(&metro_pages_.heap_size, 0);
    mtr_memory_unmap(mtr_heap.page_map, mtr_heap.table_bytes + span_table_bytes(mtr_heap.size) +
                                            mtr_heap.size + MTR_PAGE_SIZE);
    /* Not is_running, which is false, and which any thread may be reading. */
    memset((char *)&mtr_heap + offsetof(mtr_heap_state, base), 0,
           sizeof mtr_heap - offsetof(mtr_heap_state, base));
}
