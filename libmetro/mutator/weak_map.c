/* A weak map is a trie over its keys' hashes, four bits to a level from the top, so it never
 * rehashes. A slot leads to a node, or to the ephemerons that have one hash.
 *
 * The collector empties a dead entry, but leaves it in place. After each cycle the program's own
 * insertions take those out, one node each, which is at least as fast as they can add nodes. */
#include "base/message.h"
#include "heap/object.h"
#include "mutator/allocate.h"
#include "mutator/barrier.h"
#include "mutator/check/check.h"
#include "mutator/weak.h"

#include <errno.h>

#define LEVEL_BITS 4U
#define FAN_OUT (1U << LEVEL_BITS)
#define MAX_DEPTH 8U
#define HASH_SHIFT (64 - MTR_HASH_BITS)
#define NODES_TIDIED_PER_INSERTION 2

typedef struct node {
    metro_handle slots[FAN_OUT];
} node;

struct metro_weak_map {
    metro_handle top;
    uint64_t tidy_from; /* an order; 0 between passes */
    uint64_t tidied_epoch;
};

static const metro_field slots_field = {0, FAN_OUT, "entries"};
static const metro_type node_type = {"weak map node", sizeof(node),
                                     _Alignof(node),  1,
                                     &slots_field,    MTR_TYPE_INTERNAL | MTR_TYPE_PART};
static const metro_field top_field = {offsetof(metro_weak_map, top), 1, "entries"};
static const metro_type map_type = {"weak map", sizeof(metro_weak_map), _Alignof(metro_weak_map), 1,
                                    &top_field, MTR_TYPE_INTERNAL};

/* A slot points one byte into a node, which tells it from an entry. */
static node *node_in(uintptr_t word)
{
    return word & 1 ? (node *)(word - 1) : NULL;
}

static uint32_t branch(uint64_t order, uint32_t depth)
{
    /* The hash alone, or its last level would reach into the number below it. */
    return (uint32_t)(order >> HASH_SHIFT << HASH_SHIFT >> (64 - LEVEL_BITS * (depth + 1))) %
           FAN_OUT;
}

/* The first order past all that go through the same slot at `depth`, or 0 if there is none. */
static uint64_t order_after(uint64_t order, uint32_t depth)
{
    const uint32_t shift = (uint32_t)mtr_max(64 - LEVEL_BITS * depth, HASH_SHIFT);
    return depth ? ((order >> shift) + 1) << shift : 0;
}

/* The slots from the top to the one that has no node, which is slots[depth]. */
typedef struct route {
    metro_handle *slots[MAX_DEPTH + 1];
    uint32_t depth;
    mtr_ephemeron *first; /* the entries there */
} route;

/* This and the next three are for the inside of a section. */
static void descend(const mtr_thread *self, const metro_weak_map *map, uint64_t order, route *way)
{
    way->slots[way->depth = 0] = metro_unconst_(&map->top);
    uintptr_t word;
    while (node_in(word = mtr_barrier_peek(self, way->slots[way->depth]))) {
        way->slots[way->depth + 1] = &node_in(word)->slots[branch(order, way->depth)];
        way->depth++;
    }
    way->first = (mtr_ephemeron *)word;
}

static mtr_ephemeron *entry_in(const mtr_thread *self, const metro_handle *link)
{
    return (mtr_ephemeron *)mtr_barrier_peek(self, link);
}

/* The handle that leads to the key's entry, or NULL. Comparing a key must not keep it alive. */
static metro_handle *link_to(const mtr_thread *self, const metro_weak_map *map, const void *key,
                             uint64_t order)
{
    route way;
    descend(self, map, order, &way);
    metro_handle *link = way.slots[way.depth];
    for (mtr_ephemeron *entry = way.first; entry; entry = entry_in(self, link = &entry->next))
        if (entry->order >> HASH_SHIFT == order >> HASH_SHIFT &&
            mtr_barrier_peek(self, &entry->key.target) == (uintptr_t)key)
            return link;
    return NULL;
}

static void drop_dead_entries(const mtr_thread *self, metro_handle *link)
{
    for (mtr_ephemeron *entry; (entry = entry_in(self, link));) {
        if (metro_load_(&entry->key.target))
            link = &entry->next;
        else
            mtr_barrier_set(self, link, entry_in(self, &entry->next));
    }
}

/* Puts a node's only child in its place, if that is an entry. */
static bool collapse(const mtr_thread *self, metro_handle *slot)
{
    const node *const parent = node_in(mtr_barrier_peek(self, slot));
    const metro_handle *only = NULL;
    for (const metro_handle *child = parent->slots; child != parent->slots + FAN_OUT; child++) {
        const uintptr_t word = metro_load_(child);
        if (word && (only || node_in(word)))
            return false;
        only = word ? child : only;
    }
    mtr_barrier_set(self, slot, only ? entry_in(self, only) : NULL);
    return true;
}

static void collapse_upwards(const mtr_thread *self, const route *way)
{
    for (uint32_t depth = way->depth; depth-- > 0 && collapse(self, way->slots[depth]);)
        continue;
}

/* Deals with the slots of one node, from tidy_from up to the next that leads to a node. */
static void tidy_some(metro_weak_map *map)
{
    mtr_thread *const self = mtr_enter();
    const uint64_t epoch = mtr_epoch_of(self->phase) - (self->phase & MTR_SHADE_OLD ? 1 : 0);
    if (map->tidy_from || map->tidied_epoch < epoch) {
        map->tidied_epoch = map->tidy_from ? map->tidied_epoch : epoch;
        route way;
        descend(self, map, map->tidy_from, &way);
        metro_handle *slot = way.slots[way.depth];
        uint32_t left = way.depth ? FAN_OUT - branch(map->tidy_from, way.depth - 1) : 1;
        for (const uint32_t step = way.depth == MAX_DEPTH ? 4 : 1;
             left && !node_in(metro_load_(slot)); slot += step, left -= step) {
            drop_dead_entries(self, slot);
            map->tidy_from = order_after(map->tidy_from, way.depth);
        }
        collapse_upwards(self, &way);
    }
    mtr_leave(self);
}

metro_weak_map *metro_weak_map_new(void)
{
    MTR_CHECK_NEW("metro_weak_map_new", &map_type, NULL);
    return metro_alloc(&map_type);
}

static uint64_t order_of(const metro_weak_map *map, const void *key)
{
    if (!map)
        mtr_die("the weak map is NULL");
    return (uint64_t)metro_hash(key) << HASH_SHIFT;
}

void *metro_weak_map_get(const metro_weak_map *map, const void *key)
{
    MTR_CHECK_HELD("metro_weak_map_get", map, key);
    const uint64_t order = order_of(map, key);
    mtr_thread *const self = mtr_enter();
    const metro_handle *const link = key ? link_to(self, map, key, order) : NULL;
    /* The key is held, so it will be marked, and then the value will. */
    void *const value = link ? mtr_barrier_get(self, &entry_in(self, link)->value) : NULL;
    mtr_leave(self);
    return value;
}

/* Replaces or removes the key's entry. False if it has none. */
static bool change(metro_weak_map *map, const void *key, uint64_t order, const void *value)
{
    mtr_thread *const self = mtr_enter();
    metro_handle *const link = link_to(self, map, key, order);
    if (link && value) {
        mtr_barrier_set(self, &entry_in(self, link)->value, value);
    } else if (link) {
        mtr_barrier_set(self, link, entry_in(self, &entry_in(self, link)->next));
        route way;
        descend(self, map, order, &way);
        collapse_upwards(self, &way);
    }
    mtr_leave(self);
    return link;
}

/* False if another hash has its slot. Then `spare`, if there is one, takes that a level down. */
static bool try_insert(metro_weak_map *map, mtr_ephemeron *entry, node *spare)
{
    mtr_thread *const self = mtr_enter();
    route way;
    descend(self, map, entry->order, &way);
    const bool fits = !way.first || way.first->order >> HASH_SHIFT == entry->order >> HASH_SHIFT;
    if (fits) {
        entry->order = way.first ? way.first->order + 1 : entry->order;
        mtr_barrier_set(self, &entry->next, way.first);
        mtr_barrier_set(self, way.slots[way.depth], entry);
    } else if (spare) {
        mtr_barrier_set(self, &spare->slots[branch(way.first->order, way.depth)], way.first);
        mtr_barrier_set(self, way.slots[way.depth], (char *)spare + 1);
    }
    mtr_leave(self);
    return fits;
}

int metro_weak_map_set(metro_weak_map *map, const void *key, const void *value)
{
    MTR_CHECK_MAY_ALLOCATE("metro_weak_map_set", map, key, value);
    const uint64_t order = order_of(map, key);
    if (!key)
        return mtr_fail(EINVAL, "metro_weak_map_set: the key is NULL");
    if (change(map, key, order, value) || !value)
        return 0;
    for (int i = 0; i < NODES_TIDIED_PER_INSERTION; i++)
        tidy_some(map);

    METRO_SCOPE;
    mtr_ephemeron *const entry = mtr_reference_create(&mtr_ephemeron_type, key);
    if (!entry)
        return -1;
    entry->order = order;
    mtr_thread *const self = mtr_enter();
    mtr_barrier_set(self, &entry->value, value);
    mtr_leave(self);
    while (!try_insert(map, entry, NULL)) {
        node *const spare = metro_alloc(&node_type);
        if (!spare)
            return -1;
        try_insert(map, entry, spare);
    }
    return 0;
}

/* The first of these whose order is at least `from`. They are in falling order. */
static const mtr_ephemeron *first_from(const mtr_thread *self, const mtr_ephemeron *entry,
                                       uint64_t from)
{
    const mtr_ephemeron *first = NULL;
    for (; entry && entry->order >= from; entry = entry_in(self, &entry->next))
        first = entry;
    return first;
}

bool metro_weak_map_next(const metro_weak_map *map, uint64_t *cursor, void **key, void **value)
{
    MTR_CHECK_HELD("metro_weak_map_next", map);
    if (!map)
        mtr_die("the weak map is NULL");
    *key = *value = NULL;
    while (!*key && *cursor != UINT64_MAX) {
        mtr_thread *const self = mtr_enter();
        route way;
        descend(self, map, *cursor, &way);
        const mtr_ephemeron *const entry = first_from(self, way.first, *cursor);
        if (entry && (*key = mtr_barrier_take(self, mtr_weak_peek(self, &entry->key))))
            *value = mtr_barrier_get(self, &entry->value);
        const uint64_t next = entry ? entry->order + 1 : order_after(*cursor, way.depth);
        *cursor = next ? next : UINT64_MAX;
        mtr_leave(self);
    }
    return *key;
}
