#include "support/verifier.h"

#include "collector/cycle.h"
#include "heap/object.h"
#include "heap/reference_types.h"
#include "mutator/fiber.h"
#include "mutator/pin.h"
#include "mutator/root.h"
#include "support/tap.h"

#include <stdlib.h>
#include <string.h>

typedef struct {
    const char *kind; /* "a scope", "the roots", or a type's name */
    const void *address;
} referrer;

typedef struct {
    char *start;
    const mtr_span *span;
    size_t index;
    uintptr_t header;
} found;

/* The list is both the work queue and, through the hash table, the set of what was seen. */
static found *list;
static size_t list_length;
static char **table;
static size_t table_size;
static bool marking_is_over;

static _Noreturn void broken(const char *invariant, const char *what, uintptr_t address,
                             referrer from)
{
    tap_fail("%s: %p %s; %s at %p points to it", invariant, (void *)address, what, from.kind,
             from.address);
}

static char **table_slot(const char *start)
{
    size_t slot = (uintptr_t)start * 0x9e3779b97f4a7c15 >> 32;
    while (table[slot % table_size] && table[slot % table_size] != start)
        slot++;
    return &table[slot % table_size];
}

static void remember(found object)
{
    if (list_length * 2 >= table_size) {
        table_size = table_size ? table_size * 4 : 64;
        free(table);
        table = calloc(table_size, sizeof *table);
        found *const longer = realloc(list, table_size * sizeof *list);
        CHECK(table && longer);
        list = longer;
        for (size_t i = 0; i < list_length; i++)
            *table_slot(list[i].start) = list[i].start;
    }
    char **const slot = table_slot(object.start);
    if (!*slot) {
        *slot = object.start;
        list[list_length++] = object;
    }
}

static bool bit(const _Atomic uint64_t *bitmap, size_t index)
{
    return bitmap[index / 64] & UINT64_C(1) << index % 64;
}

static found find(uintptr_t address, referrer from)
{
    const size_t first = mtr_heap.page_map[(address - (uintptr_t)mtr_heap.base) / MTR_PAGE_SIZE];
    if (!first || mtr_heap.page_map[first] != first)
        broken("NO_LOST_OBJECT", "is on a free page", address, from);
    const mtr_span *const span = &mtr_heap.spans[first];
    char *const blocks = mtr_heap.base + first * MTR_PAGE_SIZE + span->large_offset;
    const size_t index = (address - (uintptr_t)blocks) / span->block_size;
    if (index >= span->block_count)
        broken("NO_LOST_OBJECT", "is in no block", address, from);
    found object = {blocks + index * span->block_size, span, index, (uintptr_t)span->large_type};
    if (!span->large_type)
        memcpy(&object.header, object.start + span->block_size - 8, 8);
    if (!object.header || object.header >> 63 ||
        (mtr_bitset_next(&mtr_heap.available[span->size_class], (uint32_t)first) == first &&
         !bit(span->live, index)))
        broken("NO_LOST_OBJECT", "is a free block", address, from);
    return object;
}

static void reach(uintptr_t address, referrer from, bool held)
{
    if (address < (uintptr_t)mtr_heap.base || address >= (uintptr_t)mtr_heap.base + mtr_heap.size)
        return;
    found object = find(address, from);
    if (object.header & MTR_FORWARDED) {
        if (held)
            broken("HELD_STAYS_PUT", "has moved", address, from);
        if (marking_is_over || !(mtr_phase() & MTR_FOLLOW) || !object.span->moving)
            broken("ALL_REPOINTED", "has moved, and no barrier will follow it", address, from);
        object = find(object.header & ~MTR_FORWARDED, from);
        if (object.header & (MTR_FORWARDED | MTR_COPYING))
            broken("ALL_REPOINTED", "is moving a second time", address, from);
    }
    const mtr_stage stage = mtr_cycle_stage();
    if (object.header & MTR_COPYING && (stage < MTR_STAGE_FLAG || stage > MTR_STAGE_COPY))
        broken("HELD_STAYS_PUT", "is flagged outside a batch", address, from);
    const bool is_new =
        object.span->epoch == mtr_heap.black_epoch && !bit(object.span->live, object.index);
    if (marking_is_over && !is_new && !bit(object.span->marked, object.index))
        broken("NO_LOST_OBJECT", "was not marked", address, from);
    remember(object);
}

static const metro_type *type_of(found object)
{
    if (object.header & MTR_HASHED)
        return mtr_numbered_type(object.header >> 33 & 0x7fff);
    return (const metro_type *)(object.header << 16 >> 16 & ~MTR_COPYING);
}

/* The program can get any target that is not cleared, so it counts as reachable. */
static void reach_reference(found object, const metro_type *type)
{
    const mtr_reference *const reference = (const mtr_reference *)object.start;
    const uintptr_t target = reference->target.metro_word_;
    const referrer from = {type->name, reference};
    if (type == &mtr_ephemeron_type && !target &&
        ((const mtr_ephemeron *)reference)->value.metro_word_)
        broken("NO_LOST_OBJECT", "is an entry with a value and no key", (uintptr_t)reference, from);
    reach(target, from, false);
    if (type == &mtr_ephemeron_type)
        reach(((const mtr_ephemeron *)reference)->value.metro_word_, from, false);
}

static void reach_fields(found object)
{
    const metro_type *const type = type_of(object);
    if (type == &mtr_weak_type || type == &mtr_ephemeron_type || type == &mtr_finalizer_type)
        reach_reference(object, type);
    const size_t size = object.span->block_size - (object.span->large_type ? 0 : 8);
    for (const metro_field *field = type->fields; field != type->fields + type->field_count;
         field++) {
        const metro_handle *const handles = (const metro_handle *)(object.start + field->offset);
        const size_t count =
            field->count == METRO_FLEXIBLE ? (size - field->offset) / 8 : field->count;
        for (size_t i = 0; i < count; i++)
            reach(handles[i].metro_word_, (referrer){type->name, &handles[i]}, false);
    }
}

static void reach_roots(size_t page)
{
    const uintptr_t *const words = (const uintptr_t *)(mtr_heap.base + page * MTR_PAGE_SIZE);
    for (size_t i = 0; i + 2 < MTR_PAGE_SIZE / 8; i += 3)
        if (words[i + 2] == (uintptr_t)&mtr_root_type)
            reach((uintptr_t)&words[i], (referrer){"the roots", words}, true);
}

static void reach_stack(const mtr_stack *stack)
{
    const metro_thread_ *const runner = stack->runner;
    const metro_slot_ *top = runner ? runner->top : NULL;
    if (top < stack->slots || top > stack->slots + stack->capacity)
        top = stack->parked_top;
    for (const metro_slot_ *slot = stack->slots; slot < top; slot++)
        reach((uintptr_t)*slot, (referrer){"a scope", slot}, true);
}

static void reach_pins(size_t page)
{
    const mtr_span *const span = &mtr_heap.spans[page];
    const mtr_pin_count *const counts =
        (const mtr_pin_count *)(mtr_heap.base + (span->pins >> 24) * 8);
    reach((uintptr_t)counts, (referrer){"a span", span}, true);
    for (size_t i = 0; i < span->block_count; i++)
        if (counts[i])
            reach((uintptr_t)mtr_heap.base + page * MTR_PAGE_SIZE + span->large_offset +
                      i * span->block_size,
                  (referrer){"a pin", &counts[i]}, true);
}

static size_t retrace(void)
{
    const size_t pages = (size_t)mtr_heap.open_groups * MTR_GROUP_PAGES;
    const mtr_stage stage = mtr_cycle_stage();
    const bool may_have_grey = stage >= MTR_STAGE_BARRIERS && stage <= MTR_STAGE_MARKED;
    if (!may_have_grey && mtr_bitset_next(&mtr_heap.grey_spans, 0) != MTR_BITSET_NONE)
        tap_fail("NO_STRAY_GREY: an object is grey outside marking");

    for (const mtr_thread *thread = mtr_threads(); thread; thread = thread->next)
        reach_stack(&thread->own);
    for (const mtr_stack *fiber = mtr_fibers(); fiber; fiber = fiber->next)
        reach_stack(fiber);
    for (size_t page = 1; page < pages; page++) {
        if (mtr_heap.page_map[page] == page && mtr_heap.spans[page].size_class == MTR_CLASS_ROOT)
            reach_roots(page);
        if (mtr_heap.page_map[page] == page && mtr_heap.spans[page].pins)
            reach_pins(page);
    }
    reach(mtr_heap.finalizer_queue.metro_word_, (referrer){"the queue", &mtr_heap}, false);
    for (size_t i = 0; i < list_length; i++)
        reach_fields(list[i]);

    const size_t count = list_length;
    free(list);
    free(table);
    list = NULL;
    table = NULL;
    list_length = table_size = 0;
    return count;
}

static void check_pages(void)
{
    size_t used = 0;
    size_t dirty = 0;
    size_t span_tables = 0;
    for (size_t page = MTR_GROUP_PAGES; page < (size_t)mtr_heap.open_groups * MTR_GROUP_PAGES;
         page++) {
        const bool is_used = mtr_heap.page_map[page];
        const bool is_dirty = bit(mtr_heap.dirty.groups, page);
        if (is_used + is_dirty + bit(mtr_heap.clean.groups, page) != 1)
            tap_fail("ONE_OWNER: page %zu is not exactly one of used, dirty and clean", page);
        used += is_used;
        dirty += is_dirty;
        span_tables += mtr_heap.group_has_spans[page / MTR_GROUP_PAGES];
    }
    const size_t resident = mtr_heap.limit_bytes - mtr_heap.capacity_bytes +
                            (used + dirty) * MTR_PAGE_SIZE + span_tables * sizeof(mtr_span);
    if (used != mtr_heap.used_pages || resident != mtr_heap.resident_bytes ||
        resident > mtr_heap.limit_bytes)
        tap_fail("RESIDENT_UNDER_LIMIT: %zu bytes are resident, and %zu are counted", resident,
                 (size_t)mtr_heap.resident_bytes);
}

size_t verify_heap(void)
{
    marking_is_over = false;
    check_pages();
    return retrace();
}

void verify_marking(void)
{
    marking_is_over = true;
    retrace();
}
