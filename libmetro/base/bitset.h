/* A lock-free set of small integers. Each level summarizes the 64-bit words of the one below, so
 * every operation touches a handful of words however large the set is.
 *
 * A member is found by mtr_bitset_first from the moment its mtr_bitset_add returns, except while
 * another thread is in the middle of a removal that races with that add. */
#ifndef MTR_BITSET_H
#define MTR_BITSET_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define MTR_BITSET_NONE UINT32_MAX

typedef struct mtr_bitset {
    _Atomic uint64_t *levels[6]; /* the members first; the last one in use is a single word */
    uint32_t level_count;
    uint32_t capacity;
    size_t stride; /* from one word of a level to the next */
} mtr_bitset;

size_t mtr_bitset_words(uint32_t capacity);

/* Builds `count` empty sets in zeroed `words`, and returns the first word that they do not use.
 * Their words are interleaved, so that putting one member in them all touches few pages. */
_Atomic uint64_t *mtr_bitset_init(mtr_bitset *sets, uint32_t count, _Atomic uint64_t *words,
                                  uint32_t capacity);

void mtr_bitset_add(mtr_bitset *set, uint32_t member);

/* True for exactly one of the threads that race to remove a member. */
bool mtr_bitset_remove(mtr_bitset *set, uint32_t member);

/* Each returns MTR_BITSET_NONE if there is no such member. */
uint32_t mtr_bitset_first(mtr_bitset *set);
uint32_t mtr_bitset_last(mtr_bitset *set);
uint32_t mtr_bitset_next(const mtr_bitset *set, uint32_t at_least);
uint32_t mtr_bitset_take_first(mtr_bitset *set);

#endif
