#include "mutator/root.h"

#include "base/message.h"
#include "heap/object.h"
#include "mutator/allocate.h"
#include "mutator/barrier.h"

#include <errno.h>

/* A root's word, from the top: the indirect bit, a zero, the heap's generation, and the cell's
 * position in the heap. */
#define INDIRECT_BIT ((uintptr_t)1 << 63)
#define POSITION_BITS 40
#define GENERATION_MASK (((uintptr_t)1 << 22) - 1)
#define CELL_BYTES 16

static const metro_field cell_field = {0, 1};
const metro_type mtr_root_type = {"root", sizeof(metro_handle), _Alignof(metro_handle), 1,
                                  &cell_field};

static mtr_counter generation;
static mtr_counter root_count;

static uintptr_t word_prefix(void)
{
    return INDIRECT_BIT | (mtr_read(&generation) & GENERATION_MASK) << POSITION_BITS;
}

metro_handle *mtr_root_cell(uintptr_t word)
{
    const uintptr_t position = word ^ word_prefix();
    if (position >= mtr_heap.size / CELL_BYTES)
        return NULL;
    return (metro_handle *)(void *)(mtr_heap.base + position * CELL_BYTES);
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

static bool is_handle_address(const metro_handle *handle)
{
    return handle && (uintptr_t)handle % _Alignof(metro_handle) == 0;
}

static metro_handle *registered_cell(const metro_handle *handle)
{
    metro_handle *const cell = mtr_root_cell(metro_load_(handle));
    const uint32_t span = cell ? mtr_span_id_at((uintptr_t)cell) : 0;
    if (!span || mtr_heap.spans[span].size_class != MTR_CLASS_ROOT)
        return NULL;
    const uintptr_t header = atomic_load(mtr_header_of((char *)cell, CELL_BYTES));
    return header == (uintptr_t)&mtr_root_type ? cell : NULL;
}

static void retire(metro_handle *cell)
{
    atomic_store(mtr_header_of((char *)cell, CELL_BYTES), (uintptr_t)&mtr_bytes_type);
}

static int move_into_cell(metro_handle *handle, metro_handle *cell)
{
    const uintptr_t word = metro_load_(handle);
    const uintptr_t object = metro_is_indirect_(word) ? 0 : word;
    if (mtr_in_heap((uintptr_t)handle))
        return mtr_fail(EINVAL,
                        "metro_root_add: the handle at %p is in the heap; name it in "
                        "METRO_TYPE instead",
                        (void *)handle);
    if (object && (!mtr_in_heap(object) || !mtr_span_id_at(object)))
        return mtr_fail(EINVAL,
                        "metro_root_add: the handle at %p is neither null nor set to a "
                        "held object; zero it first",
                        (void *)handle);
    metro_handle_set(cell, (const void *)object);
    const uintptr_t position = (uintptr_t)((char *)cell - mtr_heap.base) / CELL_BYTES;
    atomic_store_explicit(&handle->metro_word_, word_prefix() | position, memory_order_release);
    mtr_add(&root_count, 1);
    return 0;
}

int(metro_root_add)(void *handle)
{
    if (!is_handle_address(handle))
        return mtr_fail(EINVAL, "metro_root_add: %p is not the address of a handle", handle);
    if (metro_is_indirect_(metro_load_(handle)) && registered_cell(handle))
        return mtr_fail(EEXIST, "metro_root_add: the handle at %p is a root already", handle);

    METRO_SCOPE;
    metro_handle *const cell = mtr_allocate_in_class(&mtr_root_type, sizeof *cell, MTR_CLASS_ROOT);
    if (!cell)
        return -1;
    if (move_into_cell(handle, cell) == 0)
        return 0;
    retire(cell);
    return -1;
}

int(metro_root_remove)(void *handle)
{
    metro_handle *const root = handle;
    metro_handle *const cell = is_handle_address(root) ? registered_cell(root) : NULL;
    if (!cell)
        return mtr_fail(ENOENT, "metro_root_remove: the handle at %p is not a root", handle);

    mtr_thread *const self = mtr_enter();
    if (MTR_RULE(OLD_ON_ROOT_REMOVE))
        mtr_barrier_set(self, cell, NULL);
    atomic_store_explicit(&root->metro_word_, 0, memory_order_relaxed);
    retire(cell);
    mtr_leave(self);
    mtr_subtract(&root_count, 1);
    return 0;
}
