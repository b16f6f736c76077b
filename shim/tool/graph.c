/* The direct leaks are a smallest set of lost blocks from which all the others can be reached: each
 * block that no other points to, and one from each cycle that nothing outside it points to.
 *
 * A first pass floods from each block not yet reached, and calls it a candidate. Nothing leads from
 * a candidate to a later one, or that would have been reached. So a second pass, backwards, floods
 * from a candidate only after every candidate that leads to it, and those it finds unreached are
 * the set. */
#include "tool/graph.h"

#include "tool/support.h"

#include <stdlib.h>
#include <string.h>

static size_t index_of(const mtr_input *input, uint64_t address)
{
    size_t low = 0;
    for (size_t high = input->block_count - 1; low < high;) {
        const size_t middle = low + (high - low) / 2;
        if (input->blocks[middle].address < address)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

mtr_graph mtr_graph_build(mtr_input *input)
{
    const size_t count = input->block_count;
    const mtr_graph graph = {count, mtr_zeroed(count + 1, sizeof(size_t)), input->edges,
                             mtr_zeroed(count, sizeof(size_t))};
    for (size_t i = 0; i < count; i++)
        graph.first_edge[i + 1] = graph.first_edge[i] + input->blocks[i].edge_count;
    for (size_t i = 0; i < input->edge_count; i++)
        input->edges[i] = index_of(input, input->edges[i]);
    return graph;
}

void mtr_graph_flood(const mtr_graph *graph, size_t start, uint32_t *labels, uint32_t label)
{
    size_t pending_count = 0;
    labels[start] = label;
    graph->pending[pending_count++] = start;
    while (pending_count) {
        const size_t block = graph->pending[--pending_count];
        for (size_t edge = graph->first_edge[block]; edge < graph->first_edge[block + 1]; edge++) {
            const size_t target = graph->target[edge];
            if (!labels[target]) {
                labels[target] = label;
                graph->pending[pending_count++] = target;
            }
        }
    }
}

bool *mtr_graph_find_leaders(const mtr_graph *graph)
{
    bool *const leads = mtr_zeroed(graph->count, sizeof *leads);
    uint32_t *const reached = mtr_zeroed(graph->count, sizeof *reached);
    for (size_t i = 0; i < graph->count; i++)
        if ((leads[i] = !reached[i]))
            mtr_graph_flood(graph, i, reached, 1);
    memset(reached, 0, graph->count * sizeof *reached);
    for (size_t i = graph->count; i--;)
        if ((leads[i] = leads[i] && !reached[i]))
            mtr_graph_flood(graph, i, reached, 1);
    free(reached);
    return leads;
}
