#include "live/suspects.h"

#include "base/counter.h"
#include "base/rules.h"
#include "scan/mark.h"

#define ALWAYS UINT8_MAX

/* What one unit of budget buys, instead of a block. */
#define WALKED_GRANULES 256

/* A bit for each granule, set before the flag is. So flags can be taken back whenever the work
 * ends, even in a child that was forked in the middle of it. */
static uint64_t *volatile flagged_here;
static volatile size_t used_words;

/* For each page, how many small suspects may lie in it; or ALWAYS. */
static uint8_t *page_counts;
static void (*observer)(const mtr_block *block);
static size_t flag_cursor;
static size_t search_cursor; /* no suspect lies before it */
static size_t flagged_count;

bool mtr_walk_blocks(size_t *cursor, size_t budget, uint8_t flags, const uint64_t *marks,
                     bool (*visit)(const mtr_block *block))
{
    const size_t covered = mtr_mark_covered_bytes() / MTR_GRANULE;
    const size_t end = mtr_min(*cursor + budget * WALKED_GRANULES, covered);
    mtr_block block;
    for (size_t spent = 0; spent < budget && mtr_block_find(cursor, end, flags, marks, &block);
         spent += 2)
        if (!visit(&block))
            return false;
    return *cursor < covered;
}

bool mtr_suspects_begin(void)
{
    flag_cursor = search_cursor = flagged_count = 0;
    const size_t bytes = mtr_mark_covered_bytes();
    used_words = 0;
    page_counts = mtr_zone_take(&mtr_space.scratch, bytes / MTR_PAGE + 1);
    flagged_here = mtr_zone_take(&mtr_space.scratch, bytes / MTR_GRANULE / 8 + 8);
    return page_counts && flagged_here;
}

static size_t page_of(uintptr_t address)
{
    return (address - (uintptr_t)mtr_space.heap.start) / MTR_PAGE;
}

/* A small block is counted by its slot, within which it may grow. */
static void count_slot(uintptr_t start, uint8_t class, int change)
{
    const size_t last = page_of(start + mtr_heap.slot_bytes[class] - 1);
    for (size_t page = page_of(start); page <= last; page++)
        if (page_counts[page] != ALWAYS)
            page_counts[page] = (uint8_t)(page_counts[page] + change);
}

static void flag(uintptr_t start)
{
    _Atomic uint8_t *const byte = mtr_class_byte(start);
    uint8_t seen = atomic_load(byte);
    if (!seen || seen & MTR_CLASS_FLAGGED)
        return;
    const size_t granule = mtr_granule_of(start);
    used_words = granule / 64 + 1;
    flagged_here[granule / 64] |= UINT64_C(1) << granule % 64;
    if (!atomic_compare_exchange_strong(byte, &seen, seen | MTR_CLASS_FLAGGED))
        return;

    flagged_count++;
    /* Read only now: see mtr_block_resize and mtr_block_ignore. */
    mtr_block block;
    const uint8_t class = seen & MTR_CLASS_MASK;
    const bool is_there = mtr_block_at(start, &block);
    const size_t bytes = !is_there                  ? 0
                         : class == MTR_CLASS_LARGE ? block.bytes + 1
                                                    : mtr_heap.slot_bytes[class];
    const uintptr_t covered_end = (uintptr_t)mtr_space.heap.start + mtr_mark_covered_bytes();
    if (!is_there || mtr_block_is_kept(&block) || start + bytes > covered_end)
        atomic_fetch_and(byte, (uint8_t)~MTR_CLASS_FLAGGED);
    else if (class == MTR_CLASS_LARGE)
        memset(page_counts + page_of(start), ALWAYS,
               page_of(start + bytes - 1) - page_of(start) + 1);
    else
        count_slot(start, class, 1);
}

static bool flag_and_go_on(const mtr_block *block)
{
    /* The walk is too sparse for the hardware to follow, and each flag is a fence. */
    for (size_t ahead = 0; ahead < 256; ahead += 64)
        __builtin_prefetch((const char *)block->start + MTR_PAGE + ahead);
    if (mtr_block_is_kept(block))
        mtr_mark_block(block, true);
    else
        flag(block->start);
    return true;
}

bool mtr_suspects_flag(size_t budget)
{
    const size_t bytes = budget * MTR_MARKED_BYTES;
    return mtr_mark_step(bytes) ||
           mtr_walk_blocks(&flag_cursor, budget, 0, mtr_marks(), flag_and_go_on) ||
           mtr_mark_step(bytes);
}

bool mtr_is_suspect(const mtr_block *block)
{
    const size_t granule = mtr_granule_of(block->start);
    return granule / 64 < used_words && flagged_here[granule / 64] >> granule % 64 & 1 &&
           mtr_block_is_flagged(block->start);
}

static bool go_on_unless_suspect(const mtr_block *block)
{
    if (!mtr_is_suspect(block))
        return true;
    search_cursor = mtr_granule_of(block->start);
    return false;
}

bool mtr_suspects_remain(void)
{
    return search_cursor / 64 < used_words &&
           search_cursor < mtr_mark_covered_bytes() / MTR_GRANULE;
}

bool mtr_suspects_search(size_t budget)
{
    return mtr_suspects_remain() &&
           mtr_walk_blocks(&search_cursor, budget, MTR_CLASS_FLAGGED, NULL, go_on_unless_suspect);
}

size_t mtr_suspects_flagged(void)
{
    return flagged_count;
}

bool mtr_suspect_clear(const mtr_block *block)
{
    if (!mtr_is_suspect(block))
        return false;
    const uint8_t seen =
        atomic_fetch_and(mtr_class_byte(block->start), (uint8_t)~MTR_CLASS_FLAGGED);
    if (!(seen & MTR_CLASS_FLAGGED))
        return false;
    if ((seen & MTR_CLASS_MASK) != MTR_CLASS_LARGE)
        count_slot(block->start, seen & MTR_CLASS_MASK, -1);
    return true;
}

static bool clear_and_tell(const mtr_block *block)
{
    const bool was_suspect = mtr_suspect_clear(block);
    if (was_suspect)
        observer(block);
    return was_suspect;
}

void mtr_suspects_pursue(void (*cleared)(const mtr_block *block))
{
    observer = cleared;
    mtr_mark_narrow(page_counts, clear_and_tell, flagged_here);
}

void mtr_suspects_keep_as_reported(void)
{
    used_words = 0;
}

void mtr_suspects_dismiss(void)
{
    for (size_t word = 0; word < used_words && MTR_RULE(SUSPECTS_ARE_DISMISSED); word++)
        for (uint64_t bits = flagged_here[word]; bits; bits &= bits - 1)
            atomic_fetch_and((_Atomic uint8_t *)mtr_space.starts.start + word * 64 +
                                 __builtin_ctzl(bits),
                             (uint8_t)~MTR_CLASS_FLAGGED);
    used_words = 0;
}
