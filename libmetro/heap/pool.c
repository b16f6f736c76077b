/* The bitmap is the truth, and a compare-and-swap on it decides who gets a page. The has_run sets
 * are hints: whoever drops a hint reads the bitmap again, so none stays missing. */
#include "heap/pool.h"

static uint64_t run_mask(uint32_t first, uint32_t count)
{
    return UINT64_MAX >> (MTR_GROUP_PAGES - count) << first % MTR_GROUP_PAGES;
}

static uint32_t part_in_group(uint32_t first, uint32_t count)
{
    return (uint32_t)mtr_min(count, MTR_GROUP_PAGES - first % MTR_GROUP_PAGES);
}

static uint32_t longest_run(uint64_t word)
{
    if (word == UINT64_MAX)
        return MTR_GROUP_PAGES;
    uint32_t longest = 0;
    while (word) {
        word >>= __builtin_ctzll(word);
        const uint32_t length = (uint32_t)__builtin_ctzll(~word);
        longest = length > longest ? length : longest;
        word >>= length;
    }
    return longest;
}

/* A bit for each page at which `count` free pages start. */
static uint64_t run_starts(uint64_t word, uint32_t count)
{
    for (uint32_t covered = 1; covered < count;) {
        const uint32_t shift = (uint32_t)mtr_min(covered, count - covered);
        word &= word >> shift;
        covered += shift;
    }
    return word;
}

static void drop_hint(mtr_pool *pool, uint32_t group, uint32_t length)
{
    mtr_bitset_remove(&pool->has_run[length - 1], group);
    if (run_starts(atomic_load(&pool->groups[group]), length))
        mtr_bitset_add(&pool->has_run[length - 1], group);
}

size_t mtr_pool_words(uint32_t group_count)
{
    return group_count + MTR_GROUP_PAGES * mtr_bitset_words(group_count);
}

_Atomic uint64_t *mtr_pool_init(mtr_pool *pool, _Atomic uint64_t *words, uint32_t group_count)
{
    pool->groups = words;
    pool->group_count = group_count;
    mtr_write(&pool->page_count, 0);
    return mtr_bitset_init(pool->has_run, MTR_GROUP_PAGES, words + group_count, group_count);
}

void mtr_pool_give(mtr_pool *pool, uint32_t first, uint32_t count)
{
    mtr_add(&pool->page_count, count);
    while (count) {
        const uint32_t part = part_in_group(first, count);
        const uint32_t group = first / MTR_GROUP_PAGES;
        const uint64_t mask = run_mask(first, part);
        const uint64_t before = atomic_fetch_or(&pool->groups[group], mask);
        const uint32_t longest = longest_run(before | mask);
        for (uint32_t length = longest_run(before); length < longest; length++)
            mtr_bitset_add(&pool->has_run[length], group);
        first += part;
        count -= part;
    }
}

static bool take_in_group(mtr_pool *pool, uint32_t first, uint32_t count)
{
    const uint32_t group = first / MTR_GROUP_PAGES;
    const uint64_t mask = run_mask(first, count);
    uint64_t word = atomic_load(&pool->groups[group]);
    do {
        if ((word & mask) != mask)
            return false;
    } while (!atomic_compare_exchange_weak(&pool->groups[group], &word, word & ~mask));
    mtr_subtract(&pool->page_count, count);
    const uint32_t left = longest_run(word & ~mask);
    for (uint32_t length = longest_run(word); length > left; length--)
        drop_hint(pool, group, length);
    return true;
}

bool mtr_pool_take_at(mtr_pool *pool, uint32_t first, uint32_t count)
{
    for (uint32_t taken = 0; taken < count;) {
        const uint32_t part = part_in_group(first + taken, count - taken);
        if (!take_in_group(pool, first + taken, part)) {
            mtr_pool_give(pool, first, taken);
            return false;
        }
        taken += part;
    }
    return true;
}

uint32_t mtr_pool_first_group(mtr_pool *pool, uint32_t count)
{
    return mtr_bitset_first(&pool->has_run[count - 1]);
}

static uint32_t take_short(mtr_pool *pool, uint32_t count)
{
    for (;;) {
        const uint32_t group = mtr_pool_first_group(pool, count);
        if (group == MTR_BITSET_NONE)
            return 0;
        const uint64_t starts = run_starts(atomic_load(&pool->groups[group]), count);
        if (!starts) {
            drop_hint(pool, group, count);
            continue;
        }
        const uint32_t first = group * MTR_GROUP_PAGES + (uint32_t)__builtin_ctzll(starts);
        if (take_in_group(pool, first, count))
            return first;
    }
}

/* How many of the `count` pages from the start of `group` lie in groups that have them all. */
static uint32_t free_from(const mtr_pool *pool, uint32_t group, uint32_t count)
{
    uint32_t found = 0;
    for (; found < count && group < pool->group_count; group++) {
        const uint32_t part = part_in_group(0, count - found);
        if (~atomic_load(&pool->groups[group]) & run_mask(0, part))
            break;
        found += part;
    }
    return found;
}

static uint32_t take_long(mtr_pool *pool, uint32_t count)
{
    const mtr_bitset *const whole = &pool->has_run[MTR_GROUP_PAGES - 1];
    for (uint32_t group = mtr_bitset_next(whole, 0); group != MTR_BITSET_NONE;) {
        const uint32_t found = free_from(pool, group, count);
        if (found == count && mtr_pool_take_at(pool, group * MTR_GROUP_PAGES, count))
            return group * MTR_GROUP_PAGES;
        group = mtr_bitset_next(whole, group + (found < count ? found / MTR_GROUP_PAGES : 0) + 1);
    }
    return 0;
}

uint32_t mtr_pool_take(mtr_pool *pool, uint32_t count)
{
    if (mtr_read(&pool->page_count) < count)
        return 0;
    return count <= MTR_GROUP_PAGES ? take_short(pool, count) : take_long(pool, count);
}

uint32_t mtr_pool_take_highest(mtr_pool *pool, uint32_t *count)
{
    for (;;) {
        const uint32_t group = mtr_bitset_last(&pool->has_run[0]);
        if (group == MTR_BITSET_NONE)
            return 0;
        const uint64_t word = atomic_load(&pool->groups[group]);
        if (!word) {
            drop_hint(pool, group, 1);
            continue;
        }
        const uint32_t above = (uint32_t)__builtin_clzll(word);
        const uint64_t gaps = ~(word << above);
        const uint32_t length =
            (uint32_t)mtr_min(*count, gaps ? (uint32_t)__builtin_clzll(gaps) : MTR_GROUP_PAGES);
        const uint32_t first = (group + 1) * MTR_GROUP_PAGES - above - length;
        if (take_in_group(pool, first, length)) {
            *count = length;
            return first;
        }
    }
}

bool mtr_pool_has_group(const mtr_pool *pool, uint32_t group)
{
    return atomic_load(&pool->groups[group]) == UINT64_MAX;
}

void mtr_pool_repair(mtr_pool *pool, uint32_t groups)
{
    uint64_t count = 0;
    for (uint32_t group = 0; group < groups; group++) {
        const uint64_t word = atomic_load(&pool->groups[group]);
        count += (uint64_t)__builtin_popcountll(word);
        for (uint32_t length = longest_run(word); length-- > 0;)
            mtr_bitset_add(&pool->has_run[length], group);
    }
    mtr_write(&pool->page_count, count);
}
