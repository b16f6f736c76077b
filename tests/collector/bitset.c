#include "base/bitset.h"
#include "support/hooks.h"
#include "support/tap.h"

#include <pthread.h>
#include <stdlib.h>

static mtr_bitset set;

static void make_set(uint32_t capacity)
{
    _Atomic uint64_t *const words = calloc(mtr_bitset_words(capacity), sizeof *words);
    CHECK(mtr_bitset_init(&set, 1, words, capacity) == words + mtr_bitset_words(capacity));
}

static void matches_an_array(void)
{
    static const uint32_t capacities[] = {1, 64, 65, 4096, 4097, 300000};
    uint64_t seed = tap_seed(1);
    for (size_t c = 0; c < sizeof capacities / sizeof *capacities; c++) {
        const uint32_t capacity = capacities[c];
        uint32_t members[8];
        bool present[8] = {false};
        make_set(capacity);
        for (uint32_t i = 0; i < 8; i++)
            members[i] = (uint32_t)((uint64_t)(capacity - 1) * i / 7);
        for (int round = 0; round < 2000; round++) {
            const size_t which = tap_random(&seed) % 8;
            const bool add = tap_random(&seed) % 2;
            if (add)
                mtr_bitset_add(&set, members[which]);
            else
                CHECK(mtr_bitset_remove(&set, members[which]) == present[which]);
            const uint32_t from = (uint32_t)(tap_random(&seed) % (capacity + 1));
            uint32_t first = MTR_BITSET_NONE;
            uint32_t last = MTR_BITSET_NONE;
            uint32_t next = MTR_BITSET_NONE;
            for (size_t i = 0; i < 8; i++) {
                present[i] = members[i] == members[which] ? add : present[i];
                if (!present[i])
                    continue;
                first = first == MTR_BITSET_NONE ? members[i] : first;
                next = next == MTR_BITSET_NONE && members[i] >= from ? members[i] : next;
                last = members[i];
            }
            CHECK_CMP(mtr_bitset_first(&set), ==, first);
            CHECK_CMP(mtr_bitset_last(&set), ==, last);
            CHECK_CMP(mtr_bitset_next(&set, from), ==, next);
        }
        free(set.levels[0]);
    }
}

static void add_during_removal(const char *name)
{
    (void)name;
    hook_race_point = NULL;
    mtr_bitset_add(&set, 2);
}

static void add_races_with_removal(void)
{
    make_set(300000);
    mtr_bitset_add(&set, 1);
    hook_race_point = add_during_removal;
    CHECK(mtr_bitset_remove(&set, 1));
    CHECK_CMP(mtr_bitset_first(&set), ==, 2);
}

#define TOKENS 3
#define SPREAD 100000

/* Tokens move about the set, so that summaries are emptied and refilled all the time. */
static void *pass_tokens(void *seed_value)
{
    uint64_t seed = (uintptr_t)seed_value;
    for (int i = 0; i < 200000; i++) {
        const uint32_t taken = mtr_bitset_take_first(&set);
        if (taken != MTR_BITSET_NONE)
            mtr_bitset_add(&set, (uint32_t)(tap_random(&seed) % 3 * SPREAD) + taken % SPREAD);
    }
    return NULL;
}

static void threads_lose_nothing(void)
{
    make_set(3 * SPREAD);
    for (uint32_t token = 0; token < TOKENS; token++)
        mtr_bitset_add(&set, token);
    pthread_t threads[4];
    for (uintptr_t i = 0; i < 4; i++)
        CHECK(pthread_create(&threads[i], NULL, pass_tokens, (void *)i) == 0);
    for (size_t i = 0; i < 4; i++)
        pthread_join(threads[i], NULL);
    for (uint32_t token = 0; token < TOKENS; token++)
        CHECK(mtr_bitset_take_first(&set) != MTR_BITSET_NONE);
    CHECK(mtr_bitset_first(&set) == MTR_BITSET_NONE);
}

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    tap_case("a bitset matches an array", matches_an_array);
    hook_case_needs("an add that races with a removal is found", add_races_with_removal,
                    "RECHECK_SUMMARY");
    tap_case("racing threads lose no member, and share none", threads_lose_nothing);
    return tap_end();
}
