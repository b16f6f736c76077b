#include "mutator/root.h"

#include "base/message.h"
#include "heap/object.h"
#include "mutator/allocate.h"
#include "mutator/barrier.h"
#include "mutator/check/check.h"

#include <errno.h>

/* A root's word, from the top: the indirect bit, a zero, the heap's generation, and the cell's
 * position in the heap. */
#define INDIRECT_BIT ((uintptr_t)1 << 63)
#define POSITION_BITS 40
#define GENERATION_MASK (((uintptr_t)1 << 22) - 1)
#define POSITION_UNIT sizeof(metro_handle)

_Static_assert(sizeof(mtr_root) + sizeof(uintptr_t) == MTR_ROOT_CELL_BYTES, "with its header");

static const metro_field cell_field = {offsetof(mtr_root, value), 1, "value"};
const metro_type mtr_root_type = {"root", sizeof(mtr_root), _Alignof(mtr_root),
                                  1,      &cell_field,      MTR_TYPE_INTERNAL};

/* A range of handles, as a type. */
#define RANGE_TYPE(count) \
    (&(metro_type){.field_count = 1, .fields = &(metro_field){0, (count), NULL}})

static mtr_counter generation;
static mtr_counter root_count;

static uintptr_t word_prefix(void)
{
    return INDIRECT_BIT | (mtr_read(&generation) & GENERATION_MASK) << POSITION_BITS;
}

metro_handle *mtr_root_cell(uintptr_t word)
{
    const uintptr_t position = word ^ word_prefix();
    if (position >= mtr_heap.size / POSITION_UNIT)
        return NULL;
    return (metro_handle *)(void *)(mtr_heap.base + position * POSITION_UNIT);
}

uint64_t mtr_root_count(void)
{
    return mtr_read(&root_count);
}

void mtr_roots_reset(void)
{
    mtr_add(&generation, 1);
    mtr_write(&root_count, 0);
}

metro_handle *mtr_root_create(const void *owner)
{
    mtr_root *const cell = mtr_allocate_in_class(&mtr_root_type, sizeof *cell, MTR_CLASS_ROOT);
    if (!cell)
        return NULL;
    cell->owner = owner;
    return &cell->value;
}

void mtr_root_retire(metro_handle *cell)
{
    atomic_store(&cell->metro_word_, 0);
    atomic_store(mtr_header_of((char *)cell, MTR_ROOT_CELL_BYTES), (uintptr_t)&metro_bytes_type_);
}

static bool is_handle_address(const void *handle)
{
    return handle && (uintptr_t)handle % _Alignof(metro_handle) == 0;
}

metro_handle *mtr_root_registered_cell(const metro_handle *handle)
{
    metro_handle *const cell = mtr_root_cell(metro_load_(handle));
    const uint32_t span = cell ? mtr_span_id_at((uintptr_t)cell) : 0;
    if (!span || mtr_heap.spans[span].size_class != MTR_CLASS_ROOT)
        return NULL;
    const uintptr_t header = atomic_load(mtr_header_of((char *)cell, MTR_ROOT_CELL_BYTES));
    return header == (uintptr_t)&mtr_root_type ? cell : NULL;
}

static int check_addable(metro_handle *handle)
{
    const uintptr_t word = metro_load_(handle);
    if (metro_is_indirect_(word) && mtr_root_registered_cell(handle))
        return mtr_fail(EEXIST, "metro_root_add: the handle at %p is a root already",
                        (void *)handle);
    if (mtr_in_heap((uintptr_t)handle))
        return mtr_fail(EINVAL,
                        "metro_root_add: the handle at %p is in the heap; name it in "
                        "METRO_TYPE instead",
                        (void *)handle);
    const bool is_integer = word >> 62 == 1;
    if (word && !metro_is_indirect_(word) && !is_integer &&
        (!mtr_in_heap(word) || !mtr_span_id_at(word)))
        return mtr_fail(EINVAL,
                        "metro_root_add: the handle at %p is neither null nor set to a "
                        "held object; zero it first",
                        (void *)handle);
    return 0;
}

static int add(metro_handle *handle)
{
    /* A type may name a field twice. */
    if (mtr_root_registered_cell(handle))
        return 0;
    METRO_SCOPE;
    metro_handle *const cell = mtr_root_create(handle);
    if (!cell)
        return -1;
    const uintptr_t word = metro_load_(handle);
    mtr_thread *const self = mtr_enter();
    mtr_barrier_set(self, cell, metro_is_indirect_(word) ? NULL : (const void *)word);
    mtr_leave(self);
    const uintptr_t position = (uintptr_t)((char *)cell - mtr_heap.base) / POSITION_UNIT;
    atomic_store_explicit(&handle->metro_word_, word_prefix() | position, memory_order_release);
    mtr_add(&root_count, 1);
    return 0;
}

/* Returns what the root had. */
static uintptr_t withdraw(metro_handle *handle)
{
    metro_handle *const cell = mtr_root_registered_cell(handle);
    mtr_thread *const self = mtr_enter();
    const uintptr_t value = metro_load_(cell);
    if (MTR_RULE(OLD_ON_ROOT_REMOVE))
        mtr_barrier_set(self, cell, NULL);
    atomic_store_explicit(&handle->metro_word_, 0, memory_order_relaxed);
    mtr_root_retire(cell);
    mtr_leave(self);
    mtr_subtract(&root_count, 1);
    return value;
}

/* The object is still held, as it was for the adding, so it has not moved. */
static int undo_add(metro_handle *handle)
{
    if (mtr_root_registered_cell(handle))
        atomic_store_explicit(&handle->metro_word_, withdraw(handle), memory_order_release);
    return 0;
}

static int refuse_removal(const void *handle)
{
    return mtr_fail(ENOENT, "metro_root_remove: the handle at %p is not a root", handle);
}

static int check_removable(metro_handle *handle)
{
    return mtr_root_registered_cell(handle) ? 0 : refuse_removal(handle);
}

static int remove_root(metro_handle *handle)
{
    if (mtr_root_registered_cell(handle))
        withdraw(handle);
    return 0;
}

/* Stops at the first handle for which `act` fails. */
static int for_each(char *start, const metro_type *type, int (*act)(metro_handle *handle))
{
    for (const metro_field *field = type->fields; field != type->fields + type->field_count;
         field++)
        for (size_t i = 0; i < field->count; i++)
            if (act((metro_handle *)(void *)(start + field->offset) + i) != 0)
                return -1;
    return 0;
}

static bool has_fixed_size(const metro_type *type)
{
    for (size_t i = 0; type && i < type->field_count; i++)
        if (type->fields[i].count > SIZE_MAX / 2 / sizeof(metro_handle))
            return false;
    return type;
}

static int add_all(mtr_call call, void *start, const metro_type *type)
{
    if (!is_handle_address(start))
        return mtr_fail(EINVAL, "metro_root_add: %p is not the address of a handle", start);
    if (!has_fixed_size(type))
        return mtr_fail(EINVAL, "metro_root_add: the number of handles at %p is not known", start);
    if (mtr_thread_attach() != 0)
        return -1;
    if (MTR_MAY_BE_CHECKING())
        mtr_check_roots_addable(call, start, type);
    if (!mtr_could_fit(0) || for_each(start, type, check_addable) != 0)
        return -1;
    if (for_each(start, type, add) == 0) {
        mtr_check_roots_added(call, start, type);
        return 0;
    }
    for_each(start, type, undo_add);
    return -1;
}

static int remove_all(mtr_call call, void *start, const metro_type *type)
{
    if (!is_handle_address(start) || !has_fixed_size(type))
        return refuse_removal(start);
    mtr_check_roots_removable(call, start, type);
    return for_each(start, type, check_removable) != 0 ? -1 : for_each(start, type, remove_root);
}

int metro_root_add_typed(void *start, const metro_type *type)
{
    return add_all(MTR_CALL("metro_root_add_struct"), start, type);
}

int metro_root_remove_typed(void *start, const metro_type *type)
{
    return remove_all(MTR_CALL("metro_root_remove_struct"), start, type);
}

int(metro_root_add)(void *handle)
{
    return add_all(MTR_CALL("metro_root_add"), handle, RANGE_TYPE(1));
}

int(metro_root_remove)(void *handle)
{
    return remove_all(MTR_CALL("metro_root_remove"), handle, RANGE_TYPE(1));
}

int metro_root_add_range(void *handles, size_t count)
{
    return count ? add_all(MTR_CALL("metro_root_add_array"), handles, RANGE_TYPE(count)) : 0;
}

int metro_root_remove_range(void *handles, size_t count)
{
    return count ? remove_all(MTR_CALL("metro_root_remove_array"), handles, RANGE_TYPE(count)) : 0;
}
