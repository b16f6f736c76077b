#include "collector/compaction.h"

#include <string.h>

/* Spans are sorted by how full they are, in eighths. The last rank is for those that cannot be
 * emptied, because something in them is held, and so are the best ones to fill. */
#define FULLNESS_RANKS 8U
#define PINNED_RANK FULLNESS_RANKS
#define FIRST_MOVABLE_CLASS 2U
#define SPANS_OFFERED_PER_STEP 16

typedef struct class_plan {
    uint32_t ranks[FULLNESS_RANKS + 1]; /* lists of spans that threads may have taken since */
    uint32_t destinations;              /* a list of spans that are withdrawn and have room */
    uint64_t room;                      /* their free blocks that are not yet promised */
    uint64_t free_blocks;
    uint64_t movable_spans;
} class_plan;

static struct {
    class_plan classes[MTR_CLASS_COUNT];
    bool everything;
    uint32_t rank; /* where the search for sources has got to */
    uint32_t size_class;
    mtr_span *candidate; /* withdrawn, and waiting for room */
    uint32_t finished_classes;
} plan;

static void push(uint32_t *list, mtr_span *span)
{
    span->next = *list;
    *list = mtr_span_id(span);
}

static mtr_span *pop(uint32_t *list)
{
    mtr_span *const span = &mtr_heap.spans[*list];
    *list = span->next;
    return span;
}

void mtr_compaction_reset(bool everything)
{
    memset(&plan, 0, sizeof plan);
    plan.everything = everything;
    plan.size_class = FIRST_MOVABLE_CLASS;
}

void mtr_compaction_consider(mtr_span *span, bool pinned)
{
    if (span->size_class < FIRST_MOVABLE_CLASS || (!mtr_span_free_blocks(span) && !plan.everything))
        return;
    class_plan *const of_class = &plan.classes[span->size_class];
    const uint32_t rank = pinned && !plan.everything
                              ? PINNED_RANK
                              : (span->live_count - 1U) * FULLNESS_RANKS / span->block_count;
    push(&of_class->ranks[rank], span);
    of_class->free_blocks += mtr_span_free_blocks(span);
    of_class->movable_spans += rank != PINNED_RANK;
}

uint64_t mtr_compaction_potential(void)
{
    uint64_t pages = 0;
    for (uint32_t size_class = FIRST_MOVABLE_CLASS; size_class < MTR_CLASS_COUNT; size_class++) {
        const class_plan *const of_class = &plan.classes[size_class];
        if (!of_class->movable_spans)
            continue;
        const uint64_t span_pages = mtr_class_pages(size_class);
        const uint64_t blocks = span_pages * MTR_PAGE_SIZE / mtr_class_block_size(size_class);
        pages += mtr_min(of_class->free_blocks / blocks, of_class->movable_spans) * span_pages;
    }
    return pages;
}

/* A full span is in no set, and only the collector can have it. A thread that took a span writes
 * neither its live bits nor its count, so the count still tells which it was. */
static bool withdraw(mtr_span *span)
{
    return !mtr_span_free_blocks(span) || mtr_span_withdraw(span) || !MTR_RULE(MOVER_WITHDRAWS);
}

static void add_destination(class_plan *of_class, mtr_span *span)
{
    push(&of_class->destinations, span);
    of_class->room += mtr_span_free_blocks(span);
}

/* Moving everything frees nothing until the next sweep, so it leaves the program some memory. */
static bool add_new_destination(class_plan *of_class)
{
    bool zeroed;
    mtr_span *const span =
        mtr_span_create(plan.size_class, 0, mtr_heap.capacity_bytes / 4, &zeroed);
    if (span)
        add_destination(of_class, span);
    return span;
}

/* False if there is nowhere left to look. */
static bool seek_room(class_plan *of_class)
{
    if (plan.everything)
        return add_new_destination(of_class);
    for (uint32_t rank = PINNED_RANK + 1; rank-- > 0;) {
        if (!of_class->ranks[rank])
            continue;
        mtr_span *const span = pop(&of_class->ranks[rank]);
        if (withdraw(span))
            add_destination(of_class, span);
        return true;
    }
    return false;
}

static mtr_choice seek_candidate(void)
{
    while (plan.rank < FULLNESS_RANKS) {
        uint32_t *const list = &plan.classes[plan.size_class].ranks[plan.rank];
        if (*list) {
            mtr_span *const span = pop(list);
            plan.candidate = withdraw(span) ? span : NULL;
            return MTR_CHOICE_PENDING;
        }
        if (++plan.size_class == MTR_CLASS_COUNT) {
            plan.size_class = FIRST_MOVABLE_CLASS;
            plan.rank++;
        }
    }
    return MTR_CHOICE_NONE_LEFT;
}

mtr_choice mtr_compaction_choose(mtr_span **source)
{
    if (!plan.candidate)
        return seek_candidate();
    class_plan *const of_class = &plan.classes[plan.size_class];
    if (of_class->room >= plan.candidate->live_count) {
        of_class->room -= plan.candidate->live_count;
        *source = plan.candidate;
        plan.candidate = NULL;
        mtr_span_retire(*source);
        return MTR_CHOICE_MADE;
    }
    if (!seek_room(of_class)) {
        mtr_span_offer(plan.candidate);
        plan.candidate = NULL;
    }
    return MTR_CHOICE_PENDING;
}

mtr_block mtr_compaction_destination(uint32_t size_class)
{
    mtr_span *const span = &mtr_heap.spans[plan.classes[size_class].destinations];
    return (mtr_block){span, mtr_span_find(span, 0, false)};
}

void mtr_compaction_commit(mtr_block destination)
{
    mtr_span *const span = destination.span;
    mtr_set_bit(span->live, destination.index);
    if (++span->live_count == span->block_count)
        mtr_span_retire(pop(&plan.classes[span->size_class].destinations));
}

void mtr_compaction_forgo(uint32_t size_class)
{
    plan.classes[size_class].room++;
}

bool mtr_compaction_finish(void)
{
    for (uint32_t offered = 0; plan.finished_classes < MTR_CLASS_COUNT;) {
        uint32_t *const list = &plan.classes[plan.finished_classes].destinations;
        if (!*list)
            plan.finished_classes++;
        else if (offered++ < SPANS_OFFERED_PER_STEP)
            mtr_span_offer(pop(list));
        else
            return false;
    }
    return true;
}
