/* lookup [TURNS]: random searches of a balanced tree that fits the cache, by metro_get and by
 * metro_peek, over the same by raw pointers. Both trees have one layout. */
#include "turns.h"

#include <stdio.h>

#define KEYS 4095U
#define SEARCHES 20000U

typedef struct node node;
struct node {
    METRO_HANDLE(node) children[2]; /* lesser, greater */
    uint64_t key;
};
METRO_TYPE(node, children);

typedef struct raw_node raw_node;
struct raw_node {
    raw_node *children[2];
    uint64_t key;
    uint64_t in_place_of_header;
};

static const node *tree;
static _Alignas(64) raw_node raw_tree[KEYS];

/* Of the keys from `first` up to `end`. The raw tree is built alike, from `raw` on. */
/* NOLINTNEXTLINE(misc-no-recursion) */
static node *build(uint64_t first, uint64_t end, raw_node *raw)
{
    METRO_SCOPE;
    node *const top = needed(metro_new(node));
    top->key = raw->key = (first + end) / 2;
    if (end - first > 1) {
        raw->children[0] = raw + 1;
        raw->children[1] = raw + 1 + (top->key - first);
        metro_set(top->children[0], build(first, top->key, raw->children[0]));
        metro_set(top->children[1], build(top->key + 1, end, raw->children[1]));
    }
    metro_return(top);
}

/* As most programs write it. */
#define BY_BRANCH(READ, it, key) \
    ((key) < (it)->key ? READ((it)->children[0]) : READ((it)->children[1]))

/* With nothing to mispredict, the processor runs several searches at once, and every added
 * instruction shows. */
#define BY_INDEX(READ, it, key) READ((it)->children[(key) > (it)->key])

#define DEFINE_SEARCHES(name, CHOOSE, T, top, GUARD, READ)     \
    static uint64_t name(uint64_t seed)                        \
    {                                                          \
        uint64_t steps = 0;                                    \
        for (uint32_t i = 0; i < SEARCHES; i++) {              \
            const uint64_t key = next_random(&seed) % KEYS;    \
            GUARD;                                             \
            for (const T *it = (top); it->key != key; steps++) \
                it = CHOOSE(READ, it, key);                    \
        }                                                      \
        return steps;                                          \
    }

DEFINE_SEARCHES(search_raw, BY_BRANCH, raw_node, raw_tree, (void)0, )
DEFINE_SEARCHES(search_by_get, BY_BRANCH, node, tree, METRO_SCOPE, metro_get)
DEFINE_SEARCHES(search_by_peek, BY_BRANCH, node, tree, METRO_BORROW, metro_peek)
DEFINE_SEARCHES(index_raw, BY_INDEX, raw_node, raw_tree, (void)0, )
DEFINE_SEARCHES(index_by_get, BY_INDEX, node, tree, METRO_SCOPE, metro_get)
DEFINE_SEARCHES(index_by_peek, BY_INDEX, node, tree, METRO_BORROW, metro_peek)

int main(int argc, char **argv)
{
    const size_t turns = (size_t)argument(argc, argv, 1, 301);
    METRO_SCOPE;
    tree = build(0, KEYS, raw_tree);
    printf("get=%.3f ", time_ratio(search_by_get, search_raw, turns));
    printf("peek=%.3f ", time_ratio(search_by_peek, search_raw, turns));
    printf("indexed_get=%.3f ", time_ratio(index_by_get, index_raw, turns));
    printf("indexed_peek=%.3f\n", time_ratio(index_by_peek, index_raw, turns));
    return 0;
}
