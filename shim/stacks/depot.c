/* A chained hash table. A stack is complete before a compare-and-swap puts it at the head of its
 * chain. Two threads may add the same one, which costs only space: the report merges them. An id
 * is the stack's offset in the tables zone. */
#include "stacks/depot.h"

#include "base/space.h"
#include "common/settings.h"

#include <string.h>

#define BUCKETS ((size_t)1 << 17)
#define ID_UNIT 16

static _Atomic uint32_t buckets[BUCKETS];

static mtr_stack *stack_at(uint32_t id)
{
    return (void *)(mtr_space.tables.start + (size_t)(id - 1) * ID_UNIT);
}

uint32_t mtr_depot_put(mtr_entry entry, bool caller_only, const uint64_t *frames, size_t depth)
{
    uint64_t hash = entry;
    for (size_t i = 0; i < depth; i++)
        hash = (hash << 7 | hash >> 57) + frames[i] * UINT64_C(0x9e3779b97f4a7c15);
    _Atomic uint32_t *const bucket = &buckets[(hash ^ hash >> 32) % BUCKETS];

    /* Pairs with the release below. */
    uint32_t head = atomic_load_explicit(bucket, memory_order_acquire);
    for (uint32_t id = head; id; id = stack_at(id)->next) {
        const mtr_stack *const known = stack_at(id);
        if (known->depth == depth && known->record.entry == entry &&
            known->record.caller_only == caller_only &&
            memcmp(known->frames, frames, depth * sizeof *frames) == 0)
            return id;
    }

    mtr_stack *const stack =
        mtr_zone_take(&mtr_space.tables, sizeof *stack + depth * sizeof *frames);
    if (!stack)
        return 0;
    const uint32_t id = (uint32_t)(((char *)stack - mtr_space.tables.start) / ID_UNIT + 1);
    stack->record = (mtr_stack_record){id, (uint16_t)entry, caller_only};
    stack->depth = (uint32_t)depth;
    memcpy(stack->frames, frames, depth * sizeof *frames);
    do
        stack->next = head;
    while (!atomic_compare_exchange_weak_explicit(bucket, &head, id, memory_order_acq_rel,
                                                  memory_order_acquire));
    return id;
}

size_t mtr_depot_id_limit(void)
{
    return atomic_load(&mtr_space.tables.used) / ID_UNIT + 1;
}

const mtr_stack *mtr_depot_get(uint32_t id)
{
    if (id == 0 || id >= mtr_depot_id_limit())
        return NULL;
    const mtr_stack *const stack = stack_at(id);
    const bool genuine = stack->record.id == id && stack->record.entry < MTR_ENTRY_COUNT &&
                         stack->depth <= MTR_MAX_DEPTH &&
                         id + (stack->depth + 1) / 2 < mtr_depot_id_limit();
    return genuine ? stack : NULL;
}

uint32_t *mtr_depot_note(uint32_t id)
{
    return mtr_depot_get(id) ? &stack_at(id)->note : NULL;
}
