/* The pointers between lost blocks. */
#ifndef MTR_TOOL_GRAPH_H
#define MTR_TOOL_GRAPH_H

#include "tool/input.h"

typedef struct mtr_graph {
    size_t count;
    size_t *first_edge;     /* of each block, and then the total */
    const uint64_t *target; /* of each edge, as a block's index */
    size_t *pending;
} mtr_graph;

/* Rewrites the input's edges in place. */
mtr_graph mtr_graph_build(mtr_input *input);

/* Gives `label` to `start` and all that it leads to, stopping at blocks that already have one. */
void mtr_graph_flood(const mtr_graph *graph, size_t start, uint32_t *labels, uint32_t label);

/* Allocates a flag for each block: whether it is a direct leak. */
bool *mtr_graph_find_leaders(const mtr_graph *graph);

#endif
