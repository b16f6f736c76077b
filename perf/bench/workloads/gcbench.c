/* gcbench [STRETCH_DEPTH [REPEATS]]: Ellis, Kovac and Boehm's GCBench. Beside a long-lived tree and
 * array, it builds trees of many sizes from the top down and from the bottom up. */
#include "workload.h"

#define LEAST_DEPTH 4
#define ARRAY_LENGTH 500000

typedef struct tree tree;
struct tree {
    METRO_HANDLE(tree) left;
    METRO_HANDLE(tree) right;
    int32_t i, j;
};
METRO_TYPE(tree, left, right);

#include "tree_walks.h"

/* NOLINTNEXTLINE(misc-no-recursion) */
static void populate(tree *node, int depth)
{
    if (depth <= 0)
        return;
    METRO_SCOPE;
    tree *const left = needed(metro_new(tree));
    metro_set(node->left, left);
    tree *const right = needed(metro_new(tree));
    metro_set(node->right, right);
    populate(left, depth - 1);
    populate(right, depth - 1);
}

static tree *top_down(int depth)
{
    tree *const root = needed(metro_new(tree));
    populate(root, depth);
    return root;
}

/* NOLINTNEXTLINE(misc-no-recursion) */
static tree *bottom_up(int depth)
{
    if (depth <= 0)
        return needed(metro_new(tree));
    METRO_SCOPE;
    tree *const left = bottom_up(depth - 1);
    tree *const right = bottom_up(depth - 1);
    tree *const node = needed(metro_new(tree));
    metro_set(node->left, left);
    metro_set(node->right, right);
    metro_return(node);
}

/* GCBench does not read its trees. Counting the first of each batch gives something to compare. */
__attribute__((noinline)) static uint64_t build_many(tree *(*build)(int), int depth, int64_t count)
{
    uint64_t nodes = 0;
    for (int64_t i = 0; i < count; i++) {
        METRO_SCOPE;
        tree *const root = build(depth);
        if (i == 0)
            nodes = count_nodes(root);
        release_tree(root);
    }
    return nodes;
}

static int64_t tree_size(int depth)
{
    return (INT64_C(2) << depth) - 1;
}

__attribute__((noinline)) static uint64_t run_once(int stretch_depth)
{
    METRO_SCOPE;
    uint64_t check = build_many(bottom_up, stretch_depth, 1);
    tree *const long_lived = top_down(stretch_depth - 2);
    double *const array = needed(metro_new_bytes(ARRAY_LENGTH * sizeof *array));
    for (int i = 0; i < ARRAY_LENGTH / 2; i++)
        array[i] = 1.0 / (i + 1);
    for (int depth = LEAST_DEPTH; depth <= stretch_depth - 2; depth += 2) {
        const int64_t count = 2 * tree_size(stretch_depth) / tree_size(depth);
        check = digest(check, build_many(top_down, depth, count));
        check = digest(check, build_many(bottom_up, depth, count));
    }
    check = digest(check, count_nodes(long_lived) + (uint64_t)(1 / array[1000]));
    release_tree(long_lived);
    release(array);
    return check;
}

int main(int argc, char **argv)
{
    const int stretch_depth = (int)argument(argc, argv, 1, 18);
    if (stretch_depth > 30)
        give_up("the depth must be at most 30");
    const stopwatch watch = stopwatch_start();
    uint64_t check = 0;
    for (int repeat = (int)argument(argc, argv, 2, 1); repeat > 0; repeat--)
        check = digest(check, run_once(stretch_depth));
    report_run(watch, check);
    return 0;
}
