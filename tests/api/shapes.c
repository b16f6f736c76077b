/* The marker guesses what comes next. Each shape here invites a guess, and then breaks it. */
#include "api/common.h"

/* Several pages of each kind of object. */
#define MANY 3000L

/* Three types of one size, with their handles in different words. */
typedef struct pair {
    METRO_HANDLE(void) first;
    METRO_HANDLE(void) second;
    long value;
} pair;
METRO_TYPE(pair, first, second);

typedef struct late {
    long unused[2];
    METRO_HANDLE(void) next;
} late;
METRO_TYPE(late, next);

typedef struct leaf {
    uintptr_t words[3];
} leaf;
METRO_TYPE(leaf);

METRO_HANDLE_ARRAY(table, void);

static METRO_HANDLE(void) root;

static void start(void)
{
    START(.schedule = METRO_SCHEDULE_CONCURRENT);
    CHECK(metro_root_add(&root) == 0);
}

/* Besides the root. */
static void check_live(long objects)
{
    CHECK_CMP(live_objects(), ==, objects + 1);
}

/* NOLINTNEXTLINE(misc-no-recursion) */
static pair *grow(int depth, bool is_top_down, bool is_mirrored)
{
    METRO_SCOPE;
    pair *top = is_top_down ? metro_new(pair) : NULL;
    pair *const older = depth ? grow(depth - 1, is_top_down, is_mirrored) : NULL;
    metro_new(pair);
    pair *const younger = depth ? grow(depth - 1, is_top_down, is_mirrored) : NULL;
    top = top ? top : metro_new(pair);
    metro_set(top->first, is_mirrored ? younger : older);
    metro_set(top->second, is_mirrored ? older : younger);
    metro_return(top);
}

static void trees(void)
{
    start();
    for (int order = 0; order < 4; order++) {
        {
            METRO_SCOPE;
            metro_set(root, grow(12, order & 1, order & 2));
        }
        check_live((1 << 13) - 1);
    }
}

static pair *push_pair(void)
{
    pair *const added = metro_new(pair);
    metro_set(added->first, metro_get(root));
    metro_set(root, added);
    return added;
}

static void other_types_in_a_run(void)
{
    start();
    for (long i = 0; i < MANY; i++) {
        METRO_SCOPE;
        pair *const added = push_pair();
        if (i % 50 == 0) {
            /* Read as a pair, this would keep the garbage. */
            leaf *const decoy = metro_new(leaf);
            decoy->words[0] = decoy->words[1] = (uintptr_t)metro_new(pair);
            metro_set(added->second, decoy);
        } else if (i % 50 == 25) {
            late *const odd = metro_new(late);
            metro_set(odd->next, added);
            metro_set(root, odd);
        }
    }
    check_live(MANY + 2 * MANY / 50);
}

static void other_words_in_a_run(void)
{
    static const long constant = 1;
    start();
    for (long i = 0; i < MANY; i++) {
        METRO_SCOPE;
        pair *const added = push_pair();
        if (i % 30 == 0)
            metro_set(root, &added->value);
        else if (i % 30 == 10)
            metro_set(added->second, metro_from_int((int64_t)(uintptr_t)metro_new(pair)));
        else if (i % 30 == 20)
            metro_set(added->second, (void *)&constant);
        else
            metro_set(added->second, added);
    }
    check_live(MANY);
}

static void weak_keys_in_a_run(void)
{
    start();
    METRO_SCOPE;
    metro_weak_map *const map = metro_weak_map_new();
    for (long i = 0; i < MANY; i++) {
        METRO_SCOPE;
        pair *const added = push_pair();
        added->value = i;
        if (i % 40 == 0)
            CHECK(metro_weak_map_set(map, added, new_node(i)) == 0);
    }
    churn();
    for (long i = 0; i < MANY; i++) {
        METRO_SCOPE;
        new_node(-1);
    }
    for (const pair *it = metro_get(root); it; it = metro_get(it->first))
        if (it->value % 40 == 0)
            CHECK_CMP(((node *)metro_weak_map_get(map, it))->value, ==, it->value);
}

/* Each pair leaves another on the mark stack. */
static void comb(void)
{
    start();
    for (int side = 0; side < 2; side++) {
        metro_set(root, NULL);
        for (long i = 0; i < 10 * MANY; i++) {
            METRO_SCOPE;
            pair *const added = metro_new(pair);
            void *const children[2] = {metro_get(root), metro_new(pair)};
            metro_set(added->first, children[side]);
            metro_set(added->second, children[!side]);
            metro_set(root, added);
        }
        check_live(20 * MANY);
    }
}

/* In a large heap, what a table leads to is put off, and taken a page at a time. */
static void scattered_table(void)
{
    const long length = 10 * MANY + 1;
    start();
    METRO_SCOPE;
    CHECK(metro_new_bytes(48 * MIB));
    table *const all = metro_new_array(table, (size_t)length);
    const uint64_t when_empty = live_objects();
    for (long i = 0; i < length; i++) {
        METRO_SCOPE;
        node *const added = new_node(i);
        metro_set(added->next, new_node(-i));
        new_node(0);
        metro_array_set(all, (size_t)(i * 7919 % length), added);
    }
    CHECK_CMP(live_objects(), ==, when_empty + 2 * length);
    for (long i = 0; i < length; i++) {
        METRO_SCOPE;
        const node *const found = metro_array_get(all, (size_t)(i * 7919 % length));
        CHECK(found->value == i && metro_get(found->next)->value == -i);
    }
}

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    tap_case("trees, built in each order", trees);
    tap_case("a run of one type has others of its size in it", other_types_in_a_run);
    tap_case("a run has interior pointers, integers, constants and loops", other_words_in_a_run);
    tap_case("a run has keys of a weak map", weak_keys_in_a_run);
    tap_case("a run overflows the mark stack", comb);
    tap_case("a table leads all over a large heap", scattered_table);
    return tap_end();
}
