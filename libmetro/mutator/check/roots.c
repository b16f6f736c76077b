/* Handles outside the heap. A sound root names a cell that names it back, which takes no search. A
 * record of each address that has been a root tells what went wrong with any other. */
#include "heap/heap.h"
#include "mutator/check/parts.h"
#include "mutator/root.h"

#include <errno.h>
#include <search.h>
#include <stdio.h>
#include <stdlib.h>

typedef struct root_record {
    const metro_handle *handle;
    const metro_type *type; /* of the struct that it was registered in, if any */
    size_t offset;
    bool is_root;
    mtr_call last_call; /* that added or removed it */
} root_record;

static mtr_check_lock lock;
static void *records;

static int compare(const void *a, const void *b)
{
    const uintptr_t left = (uintptr_t)((const root_record *)a)->handle;
    const uintptr_t right = (uintptr_t)((const root_record *)b)->handle;
    return (left > right) - (left < right);
}

/* Beside the lock, this tells TSan of it. */
static void take_lock(void)
{
    mtr_check_take_lock(&lock, 1);
    mtr_debug_order();
}

static void unlock(void)
{
    mtr_debug_order();
    mtr_check_unlock(&lock);
}

/* All zero but the handle, if there is none. */
static root_record look_up(const metro_handle *handle)
{
    root_record record = {.handle = handle};
    take_lock();
    root_record *const *const found = tfind(&record, &records, compare);
    if (found)
        record = **found;
    unlock();
    return record;
}

/* Without memory there is no record, which can only hide a mistake. */
static void remember(root_record record)
{
    const int saved_errno = errno;
    root_record *fresh = malloc(sizeof *fresh);
    take_lock();
    if (fresh)
        *fresh = record;
    root_record *const *const found =
        fresh ? tsearch(fresh, &records, compare) : tfind(&record, &records, compare);
    if (found && *found == fresh)
        fresh = NULL;
    else if (found)
        **found = record;
    unlock();
    free(fresh);
    errno = saved_errno;
}

void mtr_check_forget_roots(void)
{
    tdestroy(records, free);
    records = NULL;
}

void mtr_check_roots_after_fork(void)
{
    /* A vanished thread may have been rebalancing the tree. */
    if (atomic_exchange(&lock, 0))
        records = NULL;
}

static mtr_phrase name_record(root_record record)
{
    mtr_phrase name = mtr_name_variable(record.handle);
    if (record.type)
        (void)snprintf(name.text, sizeof name.text, "%.90s (%.90s)",
                       mtr_name_field(record.type, record.offset).text,
                       mtr_name_variable(record.handle).text);
    return name;
}

mtr_phrase mtr_name_root(const metro_handle *handle)
{
    return name_record(look_up(handle));
}

/* Stops unless the handle is a sound root, or is plainly none. */
static bool is_root(mtr_call call, const metro_handle *handle)
{
    const mtr_root *const cell = (const mtr_root *)mtr_root_registered_cell(handle);
    if (cell && cell->owner == handle)
        return true;
    const root_record record = look_up(handle);
    if (record.is_root)
        mtr_accuse(call,
                   "That happened earlier: look for an assignment, memcpy, memset or struct copy, "
                   "or for memory that was freed without metro_root_remove.",
                   "%s, a root since %s in %s, was changed without metro_set",
                   name_record(record).text, record.last_call.name,
                   mtr_name_caller(record.last_call).text);
    if (cell)
        mtr_accuse(call,
                   "A root cannot be copied or moved, not even by realloc. Register the new one, "
                   "and use metro_set or metro_copy.",
                   "%s was changed without metro_set: it is a copy of the root that is %s",
                   name_record(record).text, mtr_name_root(cell->owner).text);
    return false;
}

void mtr_check_outside(mtr_call call, const metro_handle *handle, const void *stored)
{
    if (is_root(call, handle))
        return;
    /* Null, integers and constants need no collector. */
    const void *const object =
        mtr_in_heap((uintptr_t)stored) ? stored : (const void *)metro_load_(handle);
    if (mtr_in_heap((uintptr_t)object))
        mtr_accuse(call, "Give it to metro_root_add before storing an object in it.",
                   "%s is in unregistered memory, where the collector cannot see %s",
                   mtr_name_root(handle).text, mtr_name_object(object).text);
}

typedef void action(root_record record);

static void for_each(mtr_call call, const char *start, const metro_type *type, action *act)
{
    for (size_t i = 0; i < type->field_count && mtr_debugging(MTR_DEBUG_CHECK); i++) {
        for (size_t n = 0; n < type->fields[i].count; n++) {
            const size_t offset = type->fields[i].offset + n * sizeof(metro_handle);
            /* A range has a nameless type, which does not outlive the call. */
            act((root_record){(const metro_handle *)(const void *)(start + offset),
                              type->name ? type : NULL, offset, true, call});
        }
    }
}

static void check_addable(root_record record)
{
    if (mtr_in_heap((uintptr_t)record.handle) || is_root(record.last_call, record.handle))
        return;
    const void *const object = (const void *)metro_load_(record.handle);
    mtr_check_held(record.last_call, &object, 1);
}

void mtr_check_roots_addable(mtr_call call, const char *start, const metro_type *type)
{
    mtr_check_may_allocate(call, NULL, 0);
    for_each(call, start, type, check_addable);
}

void mtr_check_roots_added(mtr_call call, const char *start, const metro_type *type)
{
    for_each(call, start, type, remember);
}

static void check_removable(root_record record)
{
    if (is_root(record.last_call, record.handle))
        return;
    const root_record last = look_up(record.handle);
    if (last.last_call.name)
        mtr_accuse(record.last_call, "Each root is removed once.",
                   "%s is removed twice; the first time was in %s", name_record(record).text,
                   mtr_name_caller(last.last_call).text);
    mtr_accuse(record.last_call, "It was never added, or metro_shutdown has ended it.",
               "%s is not a root", name_record(record).text);
}

static void remember_removal(root_record record)
{
    record.is_root = false;
    remember(record);
}

void mtr_check_roots_removable(mtr_call call, const char *start, const metro_type *type)
{
    for_each(call, start, type, check_removable);
    for_each(call, start, type, remember_removal);
}
