/* binary_trees [DEPTH [HEAP_MIB]]: many short-lived trees beside one that lives throughout, as the
 * Computer Language Benchmarks Game defines it. */
#include "workload.h"

#define LEAST_DEPTH 4

typedef struct tree tree;
struct tree {
    METRO_HANDLE(tree) left;
    METRO_HANDLE(tree) right;
};
METRO_TYPE(tree, left, right);

#include "tree_walks.h"

/* NOLINTNEXTLINE(misc-no-recursion) */
static tree *grow(int depth)
{
    METRO_SCOPE;
    tree *const node = needed(metro_new(tree));
    if (depth > 0) {
        metro_set(node->left, grow(depth - 1));
        metro_set(node->right, grow(depth - 1));
    }
    metro_return(node);
}

__attribute__((noinline)) static uint64_t grow_and_count(int depth)
{
    METRO_SCOPE;
    tree *const root = grow(depth);
    const uint64_t nodes = count_nodes(root);
    release_tree(root);
    return nodes;
}

int main(int argc, char **argv)
{
    const int depth = (int)argument(argc, argv, 1, 20);
    if (depth < LEAST_DEPTH || depth > 30)
        give_up("the depth must be from 4 to 30");
    const stopwatch watch = stopwatch_start();
    if (metro_init(&(metro_config){.heap_limit = (uint64_t)argument(argc, argv, 2, 0) << 20}) != 0)
        give_up("metro_init");
    METRO_SCOPE;
    uint64_t nodes = grow_and_count(depth + 1);
    tree *const long_lived = grow(depth);
    for (int short_depth = LEAST_DEPTH; short_depth <= depth; short_depth += 2)
        for (int64_t i = INT64_C(1) << (depth - short_depth + LEAST_DEPTH); i > 0; i--)
            nodes += grow_and_count(short_depth);
    report_run(watch, nodes + count_nodes(long_lived));
    release_tree(long_lived);
    return 0;
}
