/* Copying with the barriers, a few handles to a section, so that no copy holds up a handshake. */
#include "base/message.h"
#include "heap/object.h"
#include "mutator/allocate.h"
#include "mutator/barrier.h"
#include "mutator/check/check.h"

#include <errno.h>
#include <string.h>

#define HANDLES_PER_SECTION 32U

void mtr_copy_handles(mtr_call call, metro_handle *to, const metro_handle *from, size_t count)
{
    if (mtr_debugging(MTR_DEBUG_CALLS)) {
        mtr_checked_copy(call, to, from, count);
        return;
    }
    const bool backwards = (uintptr_t)to > (uintptr_t)from;
    for (size_t done = 0; done < count;) {
        mtr_thread *const self = mtr_enter();
        for (const size_t end = mtr_min(done + HANDLES_PER_SECTION, count); done < end; done++) {
            const size_t i = backwards ? count - 1 - done : done;
            mtr_barrier_set(self, &to[i], (const void *)mtr_barrier_peek(self, &from[i]));
        }
        mtr_leave(self);
    }
}

void metro_handle_copy(metro_handle *to, const metro_handle *from, size_t count)
{
    mtr_copy_handles(MTR_CALL("metro_copy_handles"), to, from, count);
}

/* The first that ends past `offset`. METRO_TYPE takes fields in any order, and a union's overlap.
 */
static const metro_field *next_field(const metro_type *type, size_t size, size_t offset)
{
    const metro_field *next = NULL;
    for (size_t i = 0; i < type->field_count; i++) {
        const metro_field *const field = &type->fields[i];
        if (mtr_field_end(field, size) > offset && (!next || field->offset < next->offset))
            next = field;
    }
    return next;
}

/* A flexible field of handles ends with `size`, or is left out. */
static void copy(mtr_call call, const metro_type *type, size_t size, bool with_flexible, char *to,
                 const char *from)
{
    size_t done = 0;
    for (const metro_field *field; (field = next_field(type, size, done));) {
        const size_t start = mtr_max(field->offset, done);
        memcpy(to + done, from + done, start - done);
        if (field->count == METRO_FLEXIBLE && !with_flexible)
            return;
        done = mtr_field_end(field, size);
        mtr_copy_handles(call, (metro_handle *)(void *)(to + start),
                         (const metro_handle *)(const void *)(from + start),
                         (done - start) / sizeof(metro_handle));
    }
    if (done < size)
        memcpy(to + done, from + done, size - done);
}

void metro_object_copy(const metro_type *type, void *to, const void *from)
{
    MTR_CHECK_HELD("metro_copy", to, from);
    if (!type || !to || !from)
        mtr_die("metro_copy: the type or one of the objects is NULL");
    if (to != from)
        copy(MTR_CALL("metro_copy"), type, type->size, false, to, from);
}

void *metro_object_clone(const void *object)
{
    MTR_CHECK_NEW("metro_clone", NULL, object);
    const metro_type *const type = metro_object_type(object);
    if (!type || type->metro_flags_ & MTR_TYPE_OPAQUE || !metro_object_cast(type, object)) {
        mtr_fail(EINVAL, "metro_clone: %p is not the start of a struct or of bytes in the heap",
                 object);
        return NULL;
    }
    const size_t size = metro_object_size(object);
    char *const clone = mtr_allocate(type, size, type->alignment);
    if (clone)
        copy(MTR_CALL("metro_clone"), type, size, true, clone, object);
    return clone;
}
