/* Weak handles and weak maps. */
#include "api/common.h"

#include <sched.h>
#include <stdlib.h>

typedef struct {
    METRO_WEAK(node) one;
    METRO_WEAK(void) many[2];
} watcher;
METRO_TYPE(watcher, one, many);

static node_handle root;

static void follows_then_clears(void)
{
    START(.stress = true);
    METRO_SCOPE;
    watcher *const eyes = metro_new(watcher);
    CHECK(!metro_weak_get(eyes->one) && metro_root_add(&root) == 0);
    {
        METRO_SCOPE;
        metro_set(root, new_node(7));
        CHECK(metro_weak_set(eyes->one, metro_get(root)) == 0);
        CHECK(metro_weak_set(eyes->many[0], &metro_get(root)->value) == 0);
        CHECK(metro_weak_set(eyes->many[1], metro_new_bytes(MIB)) == 0);
    }
    churn();
    {
        METRO_SCOPE;
        CHECK(metro_weak_get(eyes->one) == metro_get(root));
        CHECK(metro_weak_get(eyes->many[0]) == &metro_get(root)->value);
        CHECK(!metro_weak_get(eyes->many[1]));
    }
    metro_set(root, NULL);
    metro_collect();
    CHECK(!metro_weak_get(eyes->one) && !metro_weak_get(eyes->many[0]));
}

static void values_outside_the_heap_stay(void)
{
    static METRO_WEAK(const void) weak[2];
    METRO_SCOPE;
    metro_weak_map *const map = metro_weak_map_new();
    CHECK(metro_root_add_array(weak, 2) == 0);
    CHECK(metro_weak_set(weak[0], metro_from_int(-3)) == 0 && metro_weak_set(weak[1], &root) == 0);
    {
        METRO_SCOPE;
        CHECK(metro_weak_map_set(map, metro_from_int(0), new_node(1)) == 0);
        CHECK(metro_weak_map_set(map, &root, metro_from_int(2)) == 0);
    }
    churn();
    CHECK(metro_weak_get(weak[0]) == metro_from_int(-3) && metro_weak_get(weak[1]) == &root);
    CHECK_CMP(((node *)metro_weak_map_get(map, metro_from_int(0)))->value, ==, 1);
    CHECK(metro_weak_map_get(map, &root) == metro_from_int(2));
    CHECK(metro_weak_set(weak[0], NULL) == 0 && !metro_weak_get(weak[0]));
}

static void set_before_it_is_a_root(void)
{
    static METRO_WEAK(node) weak;
    START(.stress = true);
    {
        METRO_SCOPE;
        const node *const object = new_node(1);
        CHECK(metro_weak_set(weak, object) == 0);
        churn();
        CHECK(metro_root_add(&weak) == 0 && metro_weak_get(weak) == object &&
              !metro_weak_is_null(weak));
    }
    /* With metro_weak_get, this might never end. */
    while (!metro_weak_is_null(weak))
        sched_yield();
}

static size_t entries_in(const metro_weak_map *map)
{
    METRO_SCOPE;
    size_t count = 0;
    void *key;
    void *value;
    for (uint64_t cursor = 0; metro_weak_map_next(map, &cursor, &key, &value); metro_keep(NULL))
        count += metro_weak_map_get(map, key) == value;
    return count;
}

static void value_does_not_keep_its_key(void)
{
    START(.stress = true);
    METRO_SCOPE;
    metro_weak_map *const map = metro_weak_map_new();
    const void *const large = metro_new_bytes(MIB);
    {
        METRO_SCOPE;
        node *const key = new_node(1);
        node *const value = new_node(2);
        metro_set(value->next, key);
        CHECK(metro_weak_map_set(map, key, value) == 0);
        CHECK(metro_weak_map_set(map, value, key) == 0);
        const void *const second_large = metro_new_bytes(MIB);
        CHECK(metro_weak_map_set(map, large, second_large) == 0);
        CHECK(metro_weak_map_set(map, second_large, new_node(3)) == 0);
        CHECK_CMP(entries_in(map), ==, 4);
    }
    churn();
    CHECK_CMP(entries_in(map), ==, 2);
    CHECK_CMP(((node *)metro_weak_map_get(map, metro_weak_map_get(map, large)))->value, ==, 3);
}

METRO_HANDLE_ARRAY(nodes, node);

/* With this many keys, some have the same hash. */
static void matches_a_plain_table(void)
{
    const size_t count = SCALED(100000, 5000);
    METRO_SCOPE;
    metro_weak_map *const map = metro_weak_map_new();
    nodes *const keys = metro_new_array(nodes, count);
    long *const expected = calloc(count, sizeof *expected);
    uint64_t seed = tap_seed(1);
    for (long turn = 1; turn <= 4 * (long)count; turn++) {
        METRO_SCOPE;
        const size_t i = tap_random(&seed) % count;
        const uint64_t action = tap_random(&seed) % 8;
        if (!metro_array_get(keys, i) || action == 0) {
            metro_array_set(keys, i, new_node(0));
            expected[i] = 0;
        }
        const node *const found = metro_weak_map_get(map, metro_array_get(keys, i));
        CHECK_CMP(found ? found->value : 0, ==, expected[i]);
        expected[i] = action == 1 ? 0 : turn;
        CHECK(metro_weak_map_set(map, metro_array_get(keys, i),
                                 expected[i] ? new_node(turn) : NULL) == 0);
    }
    metro_collect();
    size_t present = 0;
    for (size_t i = 0; i < count; i++)
        present += expected[i] != 0;
    CHECK_CMP(entries_in(map), ==, present);
    free(expected);
}

/* An integer keeps its hash, so a search finds two with one hash. */
static void keys_with_one_hash(void)
{
    enum {
        SLOTS = 1 << 18
    };
    int32_t *const seen = calloc(SLOTS, sizeof *seen);
    void *keys[2] = {NULL};
    for (int32_t i = 1; !keys[0]; i++) {
        const uint32_t hash = metro_hash(keys[1] = metro_from_int(i));
        if (metro_hash(metro_from_int(seen[hash % SLOTS])) == hash)
            keys[0] = metro_from_int(seen[hash % SLOTS]);
        seen[hash % SLOTS] = i;
    }
    free(seen);
    for (int removed = 0; removed < 2; removed++) {
        METRO_SCOPE;
        metro_weak_map *const map = metro_weak_map_new();
        for (int i = 0; i < 2; i++)
            CHECK(metro_weak_map_set(map, keys[i], keys[i]) == 0);
        CHECK_CMP(entries_in(map), ==, 2);
        CHECK(metro_weak_map_set(map, keys[removed], NULL) == 0);
        CHECK(!metro_weak_map_get(map, keys[removed]));
        CHECK(metro_weak_map_get(map, keys[!removed]) == keys[!removed]);
    }
}

static void changes_while_it_is_walked(void)
{
    METRO_SCOPE;
    metro_weak_map *const map = metro_weak_map_new();
    enum {
        COUNT = 2000
    };
    for (int i = 0; i < COUNT; i++)
        CHECK(metro_weak_map_set(map, metro_from_int(i), map) == 0);
    int times_seen[COUNT] = {0};
    void *key;
    void *value;
    for (uint64_t cursor = 0; metro_weak_map_next(map, &cursor, &key, &value);) {
        const int64_t i = metro_to_int(key);
        CHECK(metro_weak_map_set(map, key, NULL) == 0);
        if (i < COUNT) {
            times_seen[i]++;
            CHECK(metro_weak_map_set(map, metro_from_int(COUNT + i), map) == 0);
        }
    }
    for (int i = 0; i < COUNT; i++)
        CHECK_CMP(times_seen[i], ==, 1);
}

static void dead_entries_do_not_pile_up(void)
{
    START(.schedule = METRO_SCHEDULE_WORK);
    METRO_SCOPE;
    metro_weak_map *const map = metro_weak_map_new();
    for (size_t i = 0; i < SCALED(600000, 100000); i++) {
        METRO_SCOPE;
        CHECK(metro_weak_map_set(map, new_node(1), map) == 0);
    }
    CHECK_CMP(stats().used_bytes, <, 40 * MIB);
}

static void no_memory_changes_nothing(void)
{
    static blob_handle filler;
    START(.heap_limit = 2 * MIB);
    METRO_SCOPE;
    metro_weak_map *const map = metro_weak_map_new();
    watcher *const eyes = metro_new(watcher);
    CHECK(metro_weak_map_set(map, map, eyes) == 0 && metro_root_add(&filler) == 0);
    fill_heap(&filler, 1000);
    size_t added = 0;
    while (metro_weak_map_set(map, metro_from_int((int64_t)added), map) == 0)
        added++;
    CHECK_CMP(errno, ==, ENOMEM);
    CHECK_CMP(entries_in(map), ==, added + 1);
    CHECK_FAILS(metro_weak_map_set(map, NULL, map), -1, EINVAL);
    CHECK(!metro_weak_map_get(map, NULL));
}

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    tap_case("a weak handle follows its object, and then is null", follows_then_clears);
    tap_case("integers and constants never die", values_outside_the_heap_stay);
    tap_case("a weak handle is set before it is a root", set_before_it_is_a_root);
    tap_case("a value does not keep its key alive", value_does_not_keep_its_key);
    tap_case("a map matches a plain table", matches_a_plain_table);
    tap_case("two keys have one hash", keys_with_one_hash);
    tap_case("a map changes while it is walked", changes_while_it_is_walked);
    tap_case("dead entries do not pile up", dead_entries_do_not_pile_up);
    tap_case_says("a refused entry changes nothing", no_memory_changes_nothing, "the key is NULL");
    return tap_end();
}
