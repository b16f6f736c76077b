/* Each distinct stack, stored once and for good. Nothing here takes a lock. */
#ifndef MTR_SHIM_DEPOT_H
#define MTR_SHIM_DEPOT_H

#include "common/entries.h"
#include "common/findings.h"

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>

typedef struct mtr_stack {
    mtr_stack_record record;
    uint32_t next; /* in its bucket */
    uint32_t depth;
    uint32_t note; /* see mtr_depot_note */
    uint64_t frames[];
} mtr_stack;

/* The stack's id, or 0 when there is no room for it. */
uint32_t mtr_depot_put(mtr_entry entry, bool caller_only, const uint64_t *frames, size_t depth);

/* NULL unless `id` is one that was handed out: a tag may have been overwritten. */
const mtr_stack *mtr_depot_get(uint32_t id);

/* A word that live checks keep with the stack, which starts as 0. NULL as above. */
uint32_t *mtr_depot_note(uint32_t id);

/* Every id is below this. */
size_t mtr_depot_id_limit(void);

#endif
