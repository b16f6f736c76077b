/* The marker tells of each reference that it scans. One whose target is not yet marked goes on a
 * list, through a field of its own, so this needs no space and never looks at a dead reference. One
 * that is made during the cycle is never scanned, and need not be: its target was held.
 *
 * An ephemeron with a white key also waits at the key's span. Every key is hashed or large, so the
 * marker tells of it too when it is marked. Those that wait there are then looked at again, and any
 * whose key is still white goes into a tree, which branches on the bits of the key's block number
 * and so is at most ten deep. Each ephemeron is thus handled three times at most, however the keys
 * and values are chained, and a span of dead keys costs no tree. */
#include "collector/references.h"

#include "heap/reference_types.h"
#include "mutator/finalizer.h"

#include <string.h>

#define REFERENCE_COST 8

/* With a finalizer's root, or the most that an entry's share of the map's nodes comes to. */
#define DEAD_REFERENCE_BYTES 144

static struct {
    mtr_reference *found;
    mtr_ephemeron *ready;     /* the last of a ring whose keys may be marked */
    mtr_reference *doomed;    /* finalizers */
    mtr_reference *unrevived; /* the rest of those */
    uint64_t dead_count;
} references;

void mtr_references_reset(void)
{
    memset(&references, 0, sizeof references);
}

static void push(mtr_reference **list, mtr_reference *reference)
{
    reference->found = *list;
    *list = reference;
}

static mtr_reference *pop(mtr_reference **list)
{
    mtr_reference *const reference = *list;
    *list = reference->found;
    return reference;
}

static mtr_block target_of(const mtr_reference *reference)
{
    return mtr_block_at(metro_load_(&reference->target));
}

/* Repoints it, and lists it if its target is white. */
static bool list_if_white(mtr_reference *reference)
{
    uintptr_t target = metro_load_(&reference->target);
    if (!mtr_in_heap(target))
        return false;
    if (mtr_is_moving(mtr_block_at(target).span) && MTR_RULE(REPOINT_WEAK)) {
        target = mtr_follow(mtr_block_at(target), target, false);
        atomic_store_explicit(&reference->target.metro_word_, target, memory_order_release);
    }
    if (mtr_is_black(mtr_block_at(target)))
        return false;
    push(&references.found, reference);
    return true;
}

/* Where those that wait for this key are, or would be. */
static mtr_ephemeron **place_in_tree(mtr_block key)
{
    mtr_ephemeron **place = &key.span->waiting;
    for (uint32_t bits = key.index; *place && target_of(&(*place)->key).index != key.index;
         bits /= 2)
        place = &(*place)->branches[bits % 2];
    return place;
}

static void join_rings(mtr_ephemeron **ring, mtr_ephemeron *other)
{
    if (*ring) {
        mtr_ephemeron *const next = (*ring)->ring;
        (*ring)->ring = other->ring;
        other->ring = next;
    } else {
        *ring = other;
    }
}

static metro_handle *notice_ephemeron(mtr_ephemeron *entry)
{
    references.dead_count += !metro_load_(&entry->key.target);
    if (!list_if_white(&entry->key))
        return &entry->value;
    entry->ring = entry;
    join_rings(&target_of(&entry->key).span->unsorted, entry);
    return NULL;
}

static metro_handle *notice_finalizer(metro_finalizer *finalizer)
{
    if (finalizer->is_queued)
        return MTR_RULE(QUEUE_KEEPS_OBJECTS) ? &finalizer->object.target : NULL;
    if (atomic_load(&finalizer->is_claimed))
        atomic_store(&finalizer->object.target.metro_word_, 0);
    else
        list_if_white(&finalizer->object);
    return NULL;
}

static void wake_ephemerons(mtr_block key)
{
    mtr_ephemeron *const sorted = *place_in_tree(key);
    if (sorted)
        join_rings(&references.ready, sorted);
    if (key.span->unsorted)
        join_rings(&references.ready, key.span->unsorted);
    key.span->unsorted = NULL;
}

metro_handle *mtr_references_notice(mtr_block block, const metro_type *type)
{
    if ((block.span->waiting || block.span->unsorted) && MTR_RULE(KEY_WAKES_EPHEMERONS))
        wake_ephemerons(block);

    void *const object = mtr_span_block(block.span, block.index);
    if (type == &mtr_ephemeron_type)
        return notice_ephemeron(object);
    if (type == &mtr_finalizer_type)
        return notice_finalizer(object);
    if (type == &mtr_weak_type)
        list_if_white(object);
    return NULL;
}

metro_handle *mtr_references_next_value(void)
{
    static metro_handle nothing;
    mtr_ephemeron *const last = references.ready;
    if (!last)
        return NULL;
    mtr_ephemeron *const first = last->ring;
    last->ring = first->ring;
    references.ready = first == last ? NULL : last;
    const mtr_block key = target_of(&first->key);
    if (mtr_is_black(key))
        return &first->value;
    first->branches[0] = first->branches[1] = NULL;
    first->ring = first;
    join_rings(place_in_tree(key), first);
    return &nothing;
}

static void clear(mtr_reference *reference)
{
    const mtr_block target = target_of(reference);
    target.span->waiting = target.span->unsorted = NULL;
    if (mtr_is_black(target))
        return;
    const metro_type *const type = mtr_shape_of(mtr_block_at((uintptr_t)reference)).type;
    references.dead_count += type != &mtr_weak_type;
    if (type == &mtr_finalizer_type) {
        push(&references.doomed, reference);
        references.unrevived = reference;
        return;
    }
    atomic_store(&reference->target.metro_word_, 0);
    if (type == &mtr_ephemeron_type)
        atomic_store(&((mtr_ephemeron *)reference)->value.metro_word_, 0);
}

bool mtr_references_clear(int64_t budget)
{
    for (; references.found && budget > 0; budget -= REFERENCE_COST)
        clear(pop(&references.found));
    return !references.found;
}

bool mtr_references_any_doomed(void)
{
    return references.doomed;
}

metro_handle *mtr_references_next_doomed(void)
{
    return references.unrevived ? &pop(&references.unrevived)->target : NULL;
}

bool mtr_references_enqueue(int64_t budget)
{
    for (; references.doomed && budget > 0; budget -= REFERENCE_COST)
        mtr_finalizer_enqueue((metro_finalizer *)pop(&references.doomed));
    if (!references.doomed)
        mtr_finalizers_signal();
    return !references.doomed;
}

uint64_t mtr_references_dead_bytes(void)
{
    return references.dead_count * DEAD_REFERENCE_BYTES;
}
