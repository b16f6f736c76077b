/* splay [NODES [CHANGES]]: Octane's splay benchmark. Each change adds a node with a random key, and
 * removes the one before it. A node carries a tree of depth 5, whose leaves have an array and a
 * string. So old objects are written all the time, and die in no order. */
#include "workload.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#define PAYLOAD_DEPTH 5
#define LEAF_NUMBERS 10

/* A leaf's `first` is its array, and its `second` is its string. */
typedef struct payload {
    METRO_HANDLE(void) first;
    METRO_HANDLE(void) second;
} payload;
METRO_TYPE(payload, first, second);

typedef struct node node;
struct node {
    METRO_HANDLE(node) children[2]; /* lesser, greater */
    METRO_HANDLE(payload) value;
    uint64_t key;
};
METRO_TYPE(node, children, value);

static METRO_HANDLE(node) root;

/* NOLINTNEXTLINE(misc-no-recursion) */
static payload *make_payload(int depth, const char *text, size_t text_size)
{
    METRO_SCOPE;
    payload *const made = needed(metro_new(payload));
    if (depth > 0) {
        metro_set(made->first, make_payload(depth - 1, text, text_size));
        metro_set(made->second, make_payload(depth - 1, text, text_size));
    } else {
        int32_t *const numbers = needed(metro_new_bytes(LEAF_NUMBERS * sizeof *numbers));
        for (int32_t i = 0; i < LEAF_NUMBERS; i++)
            numbers[i] = i;
        metro_set(made->first, numbers);
        char *const copy = needed(metro_new_bytes(text_size));
        metro_set(made->second, memcpy(copy, text, text_size));
    }
    metro_return(made);
}

/* NOLINTNEXTLINE(misc-no-recursion) */
static void release_payload(payload *part, int depth)
{
    if (depth > 0) {
        release_payload(metro_get(part->first), depth - 1);
        release_payload(metro_get(part->second), depth - 1);
    } else {
        release(metro_get(part->first));
        release(metro_get(part->second));
    }
    release(part);
}

/* Sleator and Tarjan's top-down splay. Returns the new top: the key's node, or a neighbour. */
static node *splay(node *top, uint64_t key)
{
    METRO_SCOPE;
    node *sides[2] = {NULL, NULL};
    node *ends[2] = {NULL, NULL};
    while (key != top->key) {
        const bool way = key > top->key;
        node *child = metro_get(top->children[way]);
        if (child && key != child->key && (key > child->key) == way) {
            metro_set(top->children[way], metro_get(child->children[!way]));
            metro_set(child->children[!way], top);
            top = child;
            child = metro_get(top->children[way]);
        }
        if (!child)
            break;
        if (ends[!way])
            metro_set(ends[!way]->children[way], top);
        else
            sides[!way] = top;
        ends[!way] = top;
        top = child;
    }
    for (int side = 0; side < 2; side++) {
        if (ends[side]) {
            metro_set(ends[side]->children[!side], metro_get(top->children[side]));
            metro_set(top->children[side], sides[side]);
        }
    }
    metro_return(top);
}

static node *splay_root(uint64_t key)
{
    node *top = metro_get(root);
    if (top)
        top = splay(top, key);
    metro_set(root, top);
    return top;
}

/* The new node becomes the root. */
static void insert_new(uint64_t *seed)
{
    METRO_SCOPE;
    uint64_t key;
    node *top;
    do {
        key = next_random(seed);
        top = splay_root(key);
    } while (top && top->key == key);

    char text[64];
    const int length = snprintf(text, sizeof text, "a leaf that belongs to the key %" PRIu64, key);
    node *const added = needed(metro_new(node));
    added->key = key;
    metro_set(added->value, make_payload(PAYLOAD_DEPTH, text, (size_t)length + 1));
    if (top) {
        const bool way = key > top->key;
        metro_set(added->children[!way], top);
        metro_set(added->children[way], metro_get(top->children[way]));
        metro_set(top->children[way], NULL);
    }
    metro_set(root, added);
}

static void remove_root(void)
{
    METRO_SCOPE;
    node *const removed = metro_get(root);
    node *const lesser = metro_get(removed->children[0]);
    node *top = metro_get(removed->children[1]);
    if (lesser) {
        node *const greatest = splay(lesser, removed->key);
        metro_set(greatest->children[1], top);
        top = greatest;
    }
    metro_set(root, top);
    if (MUST_FREE)
        release_payload(metro_get(removed->value), PAYLOAD_DEPTH);
    release(removed);
}

/* Returns a digest of the removed node's key and first leaf. */
static uint64_t change(uint64_t *seed)
{
    METRO_SCOPE;
    insert_new(seed);
    const node *doomed = metro_get(root);
    for (const node *it = metro_get(doomed->children[0]); it; it = metro_get(it->children[1]))
        doomed = it;
    const payload *leaf = metro_get(doomed->value);
    for (int depth = 0; depth < PAYLOAD_DEPTH; depth++)
        leaf = metro_get(leaf->first);
    const uint64_t check = digest(doomed->key, strlen(metro_get(leaf->second)));
    splay_root(doomed->key);
    remove_root();
    return check;
}

int main(int argc, char **argv)
{
    const uint64_t nodes = (uint64_t)argument(argc, argv, 1, 8000);
    const uint64_t changes = (uint64_t)argument(argc, argv, 2, 200000);
    const stopwatch watch = stopwatch_start();
    if (metro_root_add(&root) != 0)
        give_up("metro_root_add");
    uint64_t seed = 1;
    uint64_t check = 0;
    for (uint64_t i = 0; i < nodes; i++)
        insert_new(&seed);
    for (uint64_t i = 0; i < changes; i++)
        check = digest(check, change(&seed));
    report_run(watch, check);
    for (uint64_t i = 0; MUST_FREE && i < nodes; i++)
        remove_root();
    return 0;
}
