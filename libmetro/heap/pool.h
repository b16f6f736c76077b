/* A lock-free pool of free pages that gives out contiguous runs, lowest address first. */
#ifndef MTR_POOL_H
#define MTR_POOL_H

#include "base/bitset.h"
#include "base/counter.h"

#define MTR_GROUP_PAGES 64U /* one word of the pool's bitmap */

typedef struct mtr_pool {
    _Atomic uint64_t *groups;            /* a bit for each free page */
    mtr_bitset has_run[MTR_GROUP_PAGES]; /* [n - 1]: the groups with n adjacent free pages */
    uint32_t group_count;
    mtr_counter page_count;
} mtr_pool;

size_t mtr_pool_words(uint32_t group_count);

/* Builds an empty pool in zeroed `words`, and returns the first word that it does not use. */
_Atomic uint64_t *mtr_pool_init(mtr_pool *pool, _Atomic uint64_t *words, uint32_t group_count);

void mtr_pool_give(mtr_pool *pool, uint32_t first, uint32_t count);

/* Returns the first page of the run, or 0, which is never a free page. Up to a group takes constant
 * time; a longer run is searched for among the wholly free groups. */
uint32_t mtr_pool_take(mtr_pool *pool, uint32_t count);

/* Takes exactly these pages, if all are free. */
bool mtr_pool_take_at(mtr_pool *pool, uint32_t first, uint32_t count);

/* Takes the highest run, cut to *count pages, and sets *count. Returns 0 if the pool is empty. */
uint32_t mtr_pool_take_highest(mtr_pool *pool, uint32_t *count);

/* The lowest group that seems to have a run of `count` pages, or MTR_BITSET_NONE. */
uint32_t mtr_pool_first_group(mtr_pool *pool, uint32_t count);

bool mtr_pool_has_group(const mtr_pool *pool, uint32_t group);

/* Derives the hints and the count from the bitmap's first `groups` words. No other thread runs. */
void mtr_pool_repair(mtr_pool *pool, uint32_t groups);

#endif
