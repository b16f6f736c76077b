#include "scan/lost.h"

#include "scan/mark.h"

static mtr_vector *edges;
static mtr_block_test *leads_to_lost;
static bool edges_are_whole;

static void note_edges(const uintptr_t *words, size_t count)
{
    mtr_block target;
    for (size_t i = 0; i < count; i++)
        if (mtr_word_points_to(words[i], &target) && leads_to_lost(&target))
            edges_are_whole &= mtr_vector_push(edges, &target.start, sizeof target.start);
}

bool mtr_lost_add(mtr_scan *scan, const mtr_block *block, bool is_new, mtr_block_test *is_lost)
{
    edges = &scan->edges;
    leads_to_lost = is_lost;
    edges_are_whole = true;
    const size_t before = edges->count;
    mtr_span_read(mtr_span_of_block(block), note_edges);
    const mtr_lost_block lost = {block->start, block->bytes, block->tag.stack,
                                 (uint32_t)(edges->count - before), is_new};
    return edges_are_whole && mtr_vector_push(&scan->lost, &lost, sizeof lost);
}
