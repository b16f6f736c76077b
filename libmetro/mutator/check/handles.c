/* Whether a handle is one that the collector sees, and is as the library left it.
 *
 * A store changes a handle and its shadow under a lock. A reader takes the lock only if the two
 * seem to differ. The collector takes none as it repoints one and then the other, so two words that
 * lead to one object agree. */
#include "heap/shadow.h"
#include "mutator/barrier.h"
#include "mutator/check/parts.h"

#define LOCK_COUNT 256U

#define CHANGED_ADVICE                                                                   \
    "That happened earlier: look for an assignment, memcpy, memset or struct copy. Use " \
    "metro_set, metro_copy or metro_copy_handles."

/* Each has the address of the handle that is being written, or that plus one for a reader. */
static struct {
    _Alignas(MTR_CACHE_LINE) mtr_check_lock lock;
} locks[LOCK_COUNT];

static mtr_check_lock *lock_for(const metro_handle *handle)
{
    return &locks[(uintptr_t)handle / sizeof *handle % LOCK_COUNT].lock;
}

static bool has_shadow(const metro_handle *handle)
{
    return mtr_debugging(MTR_DEBUG_CHECK) && mtr_in_heap((uintptr_t)handle);
}

static void begin_store(const metro_handle *handle)
{
    if (has_shadow(handle) && MTR_RULE(SHADOW_UNDER_LOCK))
        mtr_check_take_lock(lock_for(handle), (uintptr_t)handle);
}

static void end_store(const metro_handle *handle, bool is_stored, uintptr_t value)
{
    if (!has_shadow(handle))
        return;
    MTR_RACE_POINT(BEFORE_SHADOW);
    if (is_stored)
        mtr_write(mtr_shadow_of((uintptr_t)handle), value);
    mtr_check_unlock(lock_for(handle));
}

void mtr_check_handles_after_fork(void)
{
    for (size_t i = 0; i < LOCK_COUNT; i++) {
        const uintptr_t written = atomic_exchange(&locks[i].lock, 0);
        if (written && written % sizeof(metro_handle) == 0 && MTR_RULE(SHADOW_AFTER_FORK))
            mtr_write(mtr_shadow_of(written), metro_load_((const metro_handle *)written));
    }
}

/* The word may be anything. */
static uintptr_t after_moves(uintptr_t word)
{
    mtr_block block;
    return mtr_in_heap(word) && mtr_find_block(word, &block) && mtr_is_moving(block.span) &&
                   MTR_RULE(SHADOW_MAY_LAG)
               ? mtr_follow(block, word, false)
               : word;
}

static bool seems_unchanged(const metro_handle *handle)
{
    return metro_load_(handle) == mtr_shadow_value(handle);
}

/* Under the handle's lock, which this gives up, and where no old copy can be freed. */
static void confirm_unchanged(mtr_call call, const metro_handle *handle)
{
    if (after_moves(metro_load_(handle)) != after_moves(mtr_shadow_value(handle)))
        mtr_accuse(call, CHANGED_ADVICE, "%s was changed without metro_set",
                   mtr_name_field_at(handle).text);
    mtr_check_unlock(lock_for(handle));
}

void mtr_check_object(char *object, const metro_type *type, size_t size)
{
    for (size_t i = 0; i < type->field_count; i++) {
        const metro_field *const field = &type->fields[i];
        /* Of the library's own handles, only the elements of arrays have shadows. */
        if (type->metro_flags_ & MTR_TYPE_OPAQUE && field->count != METRO_FLEXIBLE)
            continue;
        const size_t end = mtr_field_end(field, size);
        for (size_t at = field->offset; at + sizeof(metro_handle) <= end;
             at += sizeof(metro_handle)) {
            const metro_handle *const handle = (const metro_handle *)(void *)(object + at);
            if (!seems_unchanged(handle) &&
                mtr_check_try_lock(lock_for(handle), (uintptr_t)handle + 1))
                confirm_unchanged((mtr_call){0}, handle);
        }
    }
}

static bool is_named_field(const metro_handle *handle)
{
    const mtr_block block = mtr_block_at((uintptr_t)handle);
    const mtr_shape shape = mtr_shape_of(block);
    const size_t offset = (size_t)((const char *)handle - mtr_span_block(block.span, block.index));
    return mtr_field_at(shape.type, offset) && offset + sizeof *handle <= shape.size;
}

static void refuse_field(mtr_call call, const metro_handle *handle)
{
    const metro_type *const type = metro_object_type(handle);
    const mtr_phrase field = mtr_name_field_at(handle);
    if (type == &metro_bytes_type_)
        mtr_accuse(call, "The collector looks for nothing there. Give the object a METRO_TYPE.",
                   "the handle at %s is in memory from metro_new_bytes, or in a value array",
                   field.text);
    const mtr_block block = mtr_block_at((uintptr_t)handle);
    if ((const char *)(handle + 1) >
        mtr_span_block(block.span, block.index) + metro_object_size(handle))
        mtr_accuse(call, "Is an index too large?", "%s is past the end of its object", field.text);
    mtr_accuse(call, "The collector does not see it. Name every handle of the type.",
               "the handle at %s is missing from METRO_TYPE", field.text);
}

static void check_field(mtr_call call, const metro_handle *handle)
{
    if (!mtr_is_held(handle))
        mtr_accuse(call, MTR_NOT_HELD_ADVICE, "%s is in an object that is no longer held",
                   mtr_name_field_at(handle).text);
    if (!is_named_field(handle))
        refuse_field(call, handle);
    if (seems_unchanged(handle))
        return;
    mtr_thread *const self = mtr_enter();
    mtr_check_take_lock(lock_for(handle), (uintptr_t)handle + 1);
    confirm_unchanged(call, handle);
    mtr_leave(self);
}

static mtr_phrase name_handle(const metro_handle *handle)
{
    return mtr_in_heap((uintptr_t)handle) ? mtr_name_field_at(handle) : mtr_name_root(handle);
}

void mtr_check_handle(mtr_call call, const metro_handle *handle, const void *stored)
{
    if (!mtr_debugging(MTR_DEBUG_CHECK))
        return;
    if (mtr_in_heap((uintptr_t)handle))
        check_field(call, handle);
    else
        mtr_check_outside(call, handle, stored);
    if (!mtr_is_held(stored))
        mtr_accuse(call, MTR_NOT_HELD_ADVICE, "it stores %s, which is no longer held, in %s",
                   mtr_name_object(stored).text, name_handle(handle).text);
}

/* What the section read may have been stored since it began. */
static void leave_in_order(mtr_thread *self)
{
    mtr_debug_order();
    mtr_leave(self);
}

void *mtr_checked_get(mtr_call call, const metro_handle *handle)
{
    mtr_check_handle(call, handle, NULL);
    mtr_thread *const self = mtr_enter();
    void *const object = mtr_barrier_get(self, handle);
    leave_in_order(self);
    return object;
}

void *mtr_checked_peek(mtr_call call, const metro_handle *handle)
{
    mtr_thread *const self = mtr_self();
    if (mtr_debugging(MTR_DEBUG_CHECK) && !mtr_borrow_depth(self))
        mtr_accuse(call, "Put METRO_BORROW before it, or use metro_get.",
                   "it peeks at %s outside a METRO_BORROW", name_handle(handle).text);
    mtr_check_handle(call, handle, NULL);
    const uintptr_t object = mtr_barrier_peek(self, handle);
    mtr_note_peeked(self, object);
    mtr_debug_order();
    return (void *)object;
}

void mtr_checked_set(mtr_call call, metro_handle *handle, const void *object)
{
    mtr_check_handle(call, handle, object);
    mtr_thread *const self = mtr_enter();
    begin_store(handle);
    mtr_barrier_set(self, handle, object);
    end_store(handle, true, (uintptr_t)object);
    mtr_leave(self);
}

static bool swap_if(const mtr_thread *self, metro_handle *handle, uintptr_t expected,
                    uintptr_t desired)
{
    begin_store(handle);
    const bool is_stored = mtr_barrier_swap_if(self, handle, expected, desired) == expected;
    end_store(handle, is_stored, desired);
    return is_stored;
}

bool mtr_checked_swap_if(mtr_call call, metro_handle *handle, const void *expected,
                         const void *desired)
{
    mtr_check_handle(call, handle, desired);
    if (mtr_debugging(MTR_DEBUG_CHECK))
        mtr_check_held(call, &expected, 1);
    mtr_thread *const self = mtr_enter();
    const bool is_stored = swap_if(self, handle, (uintptr_t)expected, (uintptr_t)desired);
    leave_in_order(self);
    return is_stored;
}

void *mtr_checked_exchange(mtr_call call, metro_handle *handle, const void *object)
{
    mtr_check_handle(call, handle, object);
    uintptr_t old;
    for (bool is_stored = false; !is_stored;) {
        mtr_thread *const self = mtr_enter();
        old = mtr_barrier_peek(self, handle);
        is_stored = swap_if(self, handle, old, (uintptr_t)object);
        mtr_barrier_take(self, is_stored ? old : 0);
        leave_in_order(self);
    }
    return (void *)old;
}

void mtr_checked_copy(mtr_call call, metro_handle *to, const metro_handle *from, size_t count)
{
    for (size_t done = 0; done < count; done++) {
        const size_t i = (uintptr_t)to > (uintptr_t)from ? count - 1 - done : done;
        METRO_SCOPE;
        mtr_checked_set(call, &to[i], mtr_checked_get(call, &from[i]));
    }
}
