/* Walks of a full binary tree. The includer defines `tree`, with the handles `left` and `right`. */
#ifndef BENCH_TREE_WALKS_H
#define BENCH_TREE_WALKS_H

#include "workload.h"

/* NOLINTNEXTLINE(misc-no-recursion) */
static uint64_t count_nodes(const tree *node)
{
    METRO_SCOPE;
    const tree *const left = metro_get(node->left);
    return left ? 1 + count_nodes(left) + count_nodes(metro_get(node->right)) : 1;
}

/* NOLINTNEXTLINE(misc-no-recursion) */
static void release_tree(tree *node)
{
    if (!MUST_FREE)
        return;
    if (metro_get(node->left)) {
        release_tree(metro_get(node->left));
        release_tree(metro_get(node->right));
    }
    release(node);
}

#endif
