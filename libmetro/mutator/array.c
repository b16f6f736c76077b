/* Arrays of arraylets. An array is a tree of ordinary small objects: chunks of elements, under
 * spines of handles. So the collector marks and moves it in small steps like anything else, and no
 * length needs contiguous memory. */
#include "base/message.h"
#include "heap/object.h"
#include "mutator/allocate.h"
#include "mutator/barrier.h"
#include "mutator/check/check.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#define FAN_OUT (METRO_MAX_ELEMENT / sizeof(metro_handle))
#define MAX_DEPTH 6U /* spines over a chunk: enough for more chunks than any heap has */

/* A loop pays for the end of each chunk, so a long array of values has a page to each. The last is
 * a whole page too, since the sizes in between need adjacent pages. */
#define PAGE_CHUNK_BYTES (MTR_PAGE_SIZE - sizeof(uintptr_t))
#define LEAST_PAGE_CHUNKS 8U

typedef struct array {
    metro_handle top;
    uint64_t length;
    uint32_t element_size;
    uint32_t per_chunk;
    uint16_t alignment;
    uint16_t depth;
    bool of_handles;
} array;
_Static_assert(sizeof(array) == sizeof(metro_array), "the public type stands for this one");

static const metro_field top_field = {offsetof(array, top), 1, "elements"};
static const metro_type array_type = {"array", sizeof(array), _Alignof(array),
                                      1,       &top_field,    MTR_TYPE_INTERNAL | MTR_TYPE_ARRAY};
static const metro_field all_fields = {0, METRO_FLEXIBLE, "elements"};
static const metro_type handles_type = {
    "array handles", 0, _Alignof(metro_handle), 1, &all_fields, MTR_TYPE_INTERNAL | MTR_TYPE_PART};

static bool build_chunk(const array *whole, metro_handle *parent, uint64_t length)
{
    const bool is_page = (size_t)whole->per_chunk * whole->element_size > METRO_MAX_ELEMENT;
    const void *const chunk =
        mtr_allocate(whole->of_handles ? &handles_type : &metro_bytes_type_,
                     is_page ? PAGE_CHUNK_BYTES : length * whole->element_size, whole->alignment);
    metro_inline_set_(parent, chunk);
    return chunk;
}

/* Hangs `length` elements under `parent`, in a subtree that has room for `reach`. */
/* NOLINTNEXTLINE(misc-no-recursion): at most MAX_DEPTH deep */
static bool build(const array *whole, metro_handle *parent, uint64_t length, uint64_t reach)
{
    METRO_SCOPE;
    if (reach == whole->per_chunk)
        return build_chunk(whole, parent, length);
    const uint64_t child_reach = reach / FAN_OUT;
    const uint64_t children = (length + child_reach - 1) / child_reach;
    metro_handle *const spine =
        mtr_allocate(&handles_type, children * sizeof *spine, handles_type.alignment);
    metro_inline_set_(parent, spine);
    for (uint64_t i = 0; spine && i < children; i++)
        if (!build(whole, &spine[i], mtr_min(child_reach, length - i * child_reach), child_reach))
            return false;
    return spine;
}

metro_array *metro_array_alloc(size_t length, size_t element_size, size_t alignment,
                               bool of_handles)
{
    MTR_CHECK_NEW("metro_new_array", &array_type, NULL);
    if (element_size == 0 || element_size > METRO_MAX_ELEMENT || !alignment ||
        alignment & (alignment - 1) || element_size % alignment ||
        (of_handles && element_size != sizeof(metro_handle))) {
        mtr_fail(EINVAL, "an array cannot have elements of %zu bytes, aligned to %zu", element_size,
                 alignment);
        return NULL;
    }
    uint64_t bytes;
    if (__builtin_mul_overflow(length, element_size, &bytes))
        bytes = UINT64_MAX;
    if (bytes > MTR_PAGE_SIZE && !mtr_could_fit(bytes))
        return NULL;

    METRO_SCOPE;
    array *const whole = metro_inline_new_(&array_type, sizeof(array), _Alignof(array));
    if (!whole)
        return NULL;
    whole->length = length;
    whole->element_size = (uint32_t)element_size;
    const bool is_long = !of_handles && bytes >= LEAST_PAGE_CHUNKS * MTR_PAGE_SIZE;
    whole->per_chunk = (uint32_t)((is_long ? PAGE_CHUNK_BYTES : METRO_MAX_ELEMENT) / element_size);
    whole->alignment = (uint16_t)alignment;
    whole->of_handles = of_handles;
    uint64_t reach = whole->per_chunk;
    for (; reach < length; reach *= FAN_OUT)
        whole->depth++;
    if (length && !build(whole, &whole->top, length, reach))
        return NULL;
    metro_return((metro_array *)(void *)whole);
}

static const array *unveil(const metro_array *public_array)
{
    if (!public_array)
        mtr_die("the array is NULL");
    return (const array *)(const void *)public_array;
}

size_t metro_array_count(const metro_array *public_array)
{
    MTR_CHECK_HELD("metro_array_length", public_array);
    return unveil(public_array)->length;
}

/* Inside a section: the handle of the chunk that has element `index`. */
static const metro_handle *chunk_handle(const mtr_thread *self, const array *whole, size_t index)
{
    if (index >= whole->length)
        mtr_die("index %zu is out of range for an array of length %" PRIu64, index, whole->length);
    uint8_t path[MAX_DEPTH];
    uint64_t chunk = index / whole->per_chunk;
    uint32_t depth = 0;
    for (; depth < whole->depth; depth++, chunk /= FAN_OUT)
        path[depth] = (uint8_t)(chunk % FAN_OUT);
    const metro_handle *handle = &whole->top;
    while (depth)
        handle = (const metro_handle *)mtr_barrier_peek(self, handle) + path[--depth];
    return handle;
}

/* Inside a section: where the element is until the section ends. */
static void *element(const mtr_thread *self, const array *whole, size_t index, bool is_handle)
{
    if (whole->of_handles != is_handle)
        mtr_die("an array of %s is used as one of %s", whole->of_handles ? "handles" : "values",
                is_handle ? "handles" : "values");
    char *const chunk = (char *)mtr_barrier_peek(self, chunk_handle(self, whole, index));
    return chunk + index % whole->per_chunk * whole->element_size;
}

/* Under MTR_DEBUG_CALLS, an element's chunk is held while it is used, like any other object. */
static void *held_element(mtr_call call, const metro_array *public_array, size_t index,
                          bool is_handle)
{
    if (mtr_debugging(MTR_DEBUG_CHECK))
        mtr_check_held(call, &(const void *){public_array}, 1);
    mtr_thread *const self = mtr_enter();
    void *const held =
        mtr_barrier_take(self, (uintptr_t)element(self, unveil(public_array), index, is_handle));
    mtr_leave(self);
    return held;
}

__attribute__((cold)) static void *checked_read(mtr_call call, const metro_array *from,
                                                size_t index, void *value)
{
    const metro_scope scope = metro_scope_open();
    const void *const source = held_element(call, from, index, false);
    memcpy(value, source, unveil(from)->element_size);
    metro_scope_close(scope);
    return value;
}

__attribute__((cold)) static void checked_write(mtr_call call, metro_array *to, size_t index,
                                                const void *value)
{
    const metro_scope scope = metro_scope_open();
    void *const target = held_element(call, to, index, false);
    memmove(target, value, unveil(to)->element_size);
    metro_scope_close(scope);
}

__attribute__((cold)) static void *checked_get(mtr_call call, const metro_array *from, size_t index)
{
    const metro_scope scope = metro_scope_open();
    void *const object = mtr_checked_get(call, held_element(call, from, index, true));
    metro_scope_return(scope, metro_is_int(object) ? NULL : object);
    return object;
}

__attribute__((cold)) static void checked_set(mtr_call call, metro_array *to, size_t index,
                                              const void *object)
{
    METRO_SCOPE;
    mtr_checked_set(call, held_element(call, to, index, true), object);
}

void *metro_array_read(const metro_array *public_array, size_t index, void *value)
{
    if (mtr_debugging(MTR_DEBUG_CALLS))
        return checked_read(MTR_CALL("metro_array_load"), public_array, index, value);
    const array *const whole = unveil(public_array);
    mtr_thread *const self = mtr_enter();
    memcpy(value, element(self, whole, index, false), whole->element_size);
    mtr_leave(self);
    return value;
}

void metro_array_write(metro_array *public_array, size_t index, const void *value)
{
    if (mtr_debugging(MTR_DEBUG_CALLS)) {
        checked_write(MTR_CALL("metro_array_store"), public_array, index, value);
        return;
    }
    const array *const whole = unveil(public_array);
    mtr_thread *const self = mtr_enter();
    memmove(element(self, whole, index, false), value, whole->element_size);
    mtr_leave(self);
}

void *metro_array_handle_get(const metro_array *public_array, size_t index)
{
    if (mtr_debugging(MTR_DEBUG_CALLS))
        return checked_get(MTR_CALL("metro_array_get"), public_array, index);
    mtr_thread *const self = mtr_enter();
    void *const object = mtr_barrier_get(self, element(self, unveil(public_array), index, true));
    mtr_leave(self);
    return object;
}

void metro_array_handle_set(metro_array *public_array, size_t index, const void *object)
{
    if (mtr_debugging(MTR_DEBUG_CALLS)) {
        checked_set(MTR_CALL("metro_array_set"), public_array, index, object);
        return;
    }
    mtr_thread *const self = mtr_enter();
    mtr_barrier_set(self, element(self, unveil(public_array), index, true), object);
    mtr_leave(self);
}

void *metro_array_span(const metro_array *public_array, size_t index, size_t *count)
{
    MTR_CHECK_HELD("metro_array_chunk", public_array);
    const array *const whole = unveil(public_array);
    mtr_thread *const self = mtr_enter();
    char *const chunk = mtr_barrier_get(self, chunk_handle(self, whole, index));
    mtr_leave(self);
    const size_t position = index % whole->per_chunk;
    *count = mtr_min(whole->per_chunk - position, whole->length - index);
    return chunk + position * whole->element_size;
}

metro_array *metro_array_cast(const void *object, size_t element_size, bool of_handles)
{
    MTR_CHECK_HELD("metro_cast_array", object);
    array *const whole = metro_object_cast(&array_type, object);
    return whole && whole->element_size == element_size && whole->of_handles == of_handles
               ? (metro_array *)(void *)whole
               : NULL;
}

static void check_range(const array *whole, size_t index, size_t count)
{
    if (index > whole->length || count > whole->length - index)
        mtr_die("%zu elements from index %zu are out of range for an array of length %" PRIu64,
                count, index, whole->length);
}

/* The elements lie in one chunk on each side. */
static void move_part(mtr_call call, metro_array *to, size_t to_index, const metro_array *from,
                      size_t from_index, size_t count)
{
    METRO_SCOPE;
    void *const target = metro_array_span(to, to_index, &(size_t){0});
    const void *const source = metro_array_span(from, from_index, &(size_t){0});
    if (unveil(to)->of_handles)
        mtr_copy_handles(call, target, source, count);
    else
        memmove(target, source, count * unveil(to)->element_size);
    mtr_debug_order();
}

void metro_array_move(metro_array *to, size_t to_index, const metro_array *from, size_t from_index,
                      size_t count)
{
    const mtr_call call = MTR_CALL("metro_array_copy");
    MTR_CHECK_HELD(call.name, to, from);
    check_range(unveil(to), to_index, count);
    check_range(unveil(from), from_index, count);
    if (!metro_array_cast(from, unveil(to)->element_size, unveil(to)->of_handles))
        mtr_die("metro_array_copy: the arrays have different kinds of element");
    const size_t per_chunk = unveil(to)->per_chunk;
    while (count && to_index > from_index) {
        const size_t part = mtr_min(count, 1 + mtr_min((to_index + count - 1) % per_chunk,
                                                       (from_index + count - 1) % per_chunk));
        count -= part;
        move_part(call, to, to_index + count, from, from_index + count, part);
    }
    for (size_t done = 0, part; done < count; done += part) {
        part = mtr_min(count - done, per_chunk - mtr_max((to_index + done) % per_chunk,
                                                         (from_index + done) % per_chunk));
        move_part(call, to, to_index + done, from, from_index + done, part);
    }
}
