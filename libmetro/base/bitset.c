/* An adder sets bits from the bottom up. A remover that empties a word clears its summary bit and
 * then reads the word again. All of it is sequentially consistent, so of an adder and a remover
 * that race, one sees the other and the summary bit ends up set. */
#include "base/bitset.h"

#include "base/rules.h"

static uint32_t words_for(uint32_t bits)
{
    return bits / 64 + (bits % 64 != 0);
}

static uint64_t bit_of(uint32_t index)
{
    return UINT64_C(1) << (index % 64);
}

size_t mtr_bitset_words(uint32_t capacity)
{
    size_t total = 0;
    do {
        capacity = words_for(capacity);
        total += capacity;
    } while (capacity > 1);
    return total;
}

_Atomic uint64_t *mtr_bitset_init(mtr_bitset *sets, uint32_t count, _Atomic uint64_t *words,
                                  uint32_t capacity)
{
    for (uint32_t i = 0; i < count; i++)
        sets[i] = (mtr_bitset){.capacity = capacity, .stride = count};
    do {
        capacity = words_for(capacity);
        for (uint32_t i = 0; i < count; i++)
            sets[i].levels[sets[i].level_count++] = words + i;
        words += (size_t)capacity * count;
    } while (capacity > 1);
    return words;
}

static _Atomic uint64_t *word_at(const mtr_bitset *set, uint32_t level, uint64_t index)
{
    return &set->levels[level][index * set->stride];
}

/* Goes all the way up even past a bit that is set: whoever set that one may be preempted. */
static void set_upwards(mtr_bitset *set, uint32_t level, uint32_t index)
{
    for (; level < set->level_count; level++, index /= 64) {
        _Atomic uint64_t *const word = word_at(set, level, index / 64);
        if (!(atomic_load(word) & bit_of(index)))
            atomic_fetch_or(word, bit_of(index));
    }
}

/* Word `index` of `level` was seen empty. */
static void clear_upwards(mtr_bitset *set, uint32_t level, uint32_t index)
{
    for (; level + 1 < set->level_count; level++, index /= 64) {
        MTR_RACE_POINT(WORD_EMPTIED);
        const uint64_t others =
            atomic_fetch_and(word_at(set, level + 1, index / 64), ~bit_of(index)) & ~bit_of(index);
        if (atomic_load(word_at(set, level, index)) && MTR_RULE(RECHECK_SUMMARY)) {
            set_upwards(set, level + 1, index);
            return;
        }
        if (others)
            return;
    }
}

void mtr_bitset_add(mtr_bitset *set, uint32_t member)
{
    set_upwards(set, 0, member);
}

bool mtr_bitset_remove(mtr_bitset *set, uint32_t member)
{
    const uint64_t before = atomic_fetch_and(word_at(set, 0, member / 64), ~bit_of(member));
    if (before == bit_of(member))
        clear_upwards(set, 0, member / 64);
    return before & bit_of(member);
}

static uint32_t find_end(mtr_bitset *set, bool last)
{
    uint32_t level = set->level_count;
    uint32_t index = 0;
    while (level > 0) {
        const uint64_t word = atomic_load(word_at(set, --level, index));
        if (word) {
            index =
                index * 64 + (uint32_t)(last ? 63 - __builtin_clzll(word) : __builtin_ctzll(word));
        } else if (level + 1 == set->level_count) {
            return MTR_BITSET_NONE;
        } else {
            /* Finish the removal that left this summary stale, rather than wait for it. */
            clear_upwards(set, level, index);
            level = set->level_count;
            index = 0;
        }
    }
    return index;
}

uint32_t mtr_bitset_first(mtr_bitset *set)
{
    return find_end(set, false);
}

uint32_t mtr_bitset_last(mtr_bitset *set)
{
    return find_end(set, true);
}

uint32_t mtr_bitset_next(const mtr_bitset *set, uint32_t at_least)
{
    uint32_t level = 0;
    uint64_t index = at_least;
    while (level < set->level_count && index << (6 * level) < set->capacity) {
        const uint64_t word = atomic_load(word_at(set, level, index / 64)) >> (index % 64);
        if (!word) {
            index = index / 64 + 1;
            level++;
            continue;
        }
        index += (uint64_t)__builtin_ctzll(word);
        if (level == 0)
            return (uint32_t)index;
        index *= 64;
        level--;
    }
    return MTR_BITSET_NONE;
}

uint32_t mtr_bitset_take_first(mtr_bitset *set)
{
    for (;;) {
        const uint32_t member = mtr_bitset_first(set);
        if (member == MTR_BITSET_NONE || mtr_bitset_remove(set, member))
            return member;
    }
}
