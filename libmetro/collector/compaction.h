/* What to move, and where: the sparsest spans of each size class, into the fullest. A span is
 * chosen only once there is room for all its objects. Collector only. */
#ifndef MTR_COMPACTION_H
#define MTR_COMPACTION_H

#include "heap/object.h"

/* Before a sweep. With `everything`, all that may move will, into new spans. */
void mtr_compaction_reset(bool everything);

/* The sweep has just counted the span's live objects. */
void mtr_compaction_consider(mtr_span *span, bool pinned);

/* The pages that moving could free. */
uint64_t mtr_compaction_potential(void);

typedef enum mtr_choice {
    MTR_CHOICE_PENDING,
    MTR_CHOICE_MADE,
    MTR_CHOICE_NONE_LEFT,
} mtr_choice;

/* A bounded step towards the next span to empty, which nobody else can then allocate in. */
mtr_choice mtr_compaction_choose(mtr_span **source);

/* A free block for an object of a chosen span. Then say whether the object moved there. */
mtr_block mtr_compaction_destination(uint32_t size_class);
void mtr_compaction_commit(mtr_block destination);
void mtr_compaction_forgo(uint32_t size_class);

/* Offers a few of the destinations that have room left to the program. True when all are. */
bool mtr_compaction_finish(void);

#endif
