/* The out-of-line part of the interpreter's stand-in. */
/* First, and by its path: the linter would otherwise read the real one for the interpreter. */
#define METRO_H
#include "metro.h"

#include "../../../../../examples/scheme-src/stack.h"
#include "../../../measure.h"

#include <gc/gc_mark.h>

/* More than any frame of the benchmarks has, over its arguments. */
#define FRAME_SLOTS 1024

static GC_push_other_roots_proc push_thread_stacks;

static void push_stacks(void)
{
    if (stack.base)
        GC_push_all(stack.slots, (stack.top > stack.base ? stack.top : stack.base) + FRAME_SLOTS);
    if (push_thread_stacks)
        push_thread_stacks();
}

/* Boehm would scan all 64 MiB of the machine's stack, and not only the part in use. */
__attribute__((constructor(101))) static void start_before_boehm(void)
{
    GC_exclude_static_roots(stack.callers, stack.slots + STACK_SLOTS);
    GC_exclude_static_roots(characters, characters + CHARACTER_COUNT);
}

__attribute__((constructor(103))) static void start_after_boehm(void)
{
    GC_register_displacement(sizeof(stand_in_header));
    push_thread_stacks = GC_get_push_other_roots();
    GC_set_push_other_roots(push_stacks);
}

void *metro_clone(const void *p)
{
    const stand_in_header header = ((const stand_in_header *)p)[-1];
    void *const copy = stand_in_typed(header.type, header.size, true);
    return copy ? memcpy(copy, p, header.size) : NULL;
}

uint32_t metro_hash(const void *p)
{
    return (uint32_t)((uintptr_t)p * UINT64_C(0x9e3779b97f4a7c15) >> 34);
}

uint64_t metro_now(void)
{
    return now_ns();
}

int stand_in_weak_set(GC_hidden_pointer *weak, const void *p)
{
    GC_unregister_disappearing_link((void **)weak);
    *weak = p ? GC_HIDE_POINTER(p) : 0;
    if (!p || !stand_in_is_object(p))
        return 0;
    const stand_in_header *const block = (const stand_in_header *)p - 1;
    return GC_general_register_disappearing_link((void **)weak, block) == GC_SUCCESS ? 0 : -1;
}

/* The first is only the head of the list. */
struct metro_weak_map {
    metro_weak_map *next;
    void *key;
    void *content;
};

metro_weak_map *metro_weak_map_new(void)
{
    return GC_MALLOC(sizeof(metro_weak_map));
}

static metro_weak_map *entry_of(const metro_weak_map *map, const void *key)
{
    metro_weak_map *entry = map->next;
    while (entry && entry->key != key)
        entry = entry->next;
    return entry;
}

void *metro_weak_map_get(const metro_weak_map *map, const void *key)
{
    const metro_weak_map *const entry = entry_of(map, key);
    return entry ? entry->content : NULL;
}

int metro_weak_map_set(metro_weak_map *map, void *key, void *content)
{
    metro_weak_map *entry = entry_of(map, key);
    if (!entry) {
        entry = metro_weak_map_new();
        if (!entry)
            return -1;
        *entry = (metro_weak_map){map->next, key, NULL};
        map->next = entry;
    }
    entry->content = content;
    return 0;
}

bool metro_weak_map_next(const metro_weak_map *map, uint64_t *cursor, void **key, void **content)
{
    const metro_weak_map *entry = (*cursor ? (const metro_weak_map *)*cursor : map)->next;
    while (entry && !entry->content)
        entry = entry->next;
    if (!entry)
        return false;
    *cursor = (uintptr_t)entry;
    *key = entry->key;
    *content = entry->content;
    return true;
}
