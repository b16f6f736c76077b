/* The functions underneath the macros of metro.h, for other languages, for longjmp, and for
 * compilers without the cleanup attribute. Include <metro.h>, not this file. */
#ifndef METRO_FUNCTIONS_H
#define METRO_FUNCTIONS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __GNUC__
#define METRO_API_ extern __attribute__((visibility("default")))
#else
#define METRO_API_ extern
#endif

#define METRO_MAX_HELD 17000000 /* pointers, in all the scopes of one thread */
#define METRO_MAX_ELEMENT 2040  /* bytes in one element of an array */

/* An untyped handle. Every METRO_HANDLE has this layout. */
typedef struct metro_handle {
    _Atomic uintptr_t metro_word_;
} metro_handle;

/* As a field's count: handles from the offset to the end of the object. */
#define METRO_FLEXIBLE SIZE_MAX

/* `count` adjacent handles, `offset` bytes into an object. */
typedef struct metro_field {
    size_t offset;
    size_t count;
} metro_field;

/* The collector reads a type for as long as the heap runs, so it must not change or go away. */
typedef struct metro_type {
    const char *name;
    size_t size;
    size_t alignment;
    size_t field_count;
    const metro_field *fields;
} metro_type;

/* METRO_SCOPE. Closing a scope also ends the scopes that a longjmp left open inside it. Unlike the
 * macro's closing brace, metro_scope_close ends such borrows too. */
typedef uint64_t metro_scope;
METRO_API_ metro_scope metro_scope_open(void);
METRO_API_ void metro_scope_close(metro_scope scope);

/* metro_return: closes the scope, and holds `object` in the one around it. */
METRO_API_ void *metro_scope_return(metro_scope scope, const void *object);

/* metro_keep, of `count` objects. Returns the first, or NULL if there is none. */
METRO_API_ void *metro_scope_keep(const void *const *objects, size_t count);

/* metro_hold. */
METRO_API_ void *metro_scope_hold(const void *object);

/* metro_new, and metro_new_flex for a flexible member that starts `offset` bytes in. */
METRO_API_ void *metro_alloc(const metro_type *type);
METRO_API_ void *metro_alloc_flex(const metro_type *type, size_t offset, size_t element_size,
                                  size_t count);

/* metro_get, metro_set and metro_peek. */
METRO_API_ void *metro_handle_get(const metro_handle *handle);
METRO_API_ void metro_handle_set(metro_handle *handle, const void *object);
METRO_API_ void *metro_handle_peek(const metro_handle *handle);

/* METRO_BORROW, and its closing brace. */
METRO_API_ void metro_borrow_begin(void);
METRO_API_ void metro_borrow_end(void);

/* An untyped array. A pointer to any array type converts to a pointer to this. */
typedef struct metro_array {
    uint64_t metro_private_[4];
} metro_array;

/* metro_new_array. An element is from 1 to METRO_MAX_ELEMENT bytes, a multiple of its alignment,
 * and for handles, a metro_handle. Any other gives NULL with EINVAL. */
METRO_API_ metro_array *metro_array_alloc(size_t length, size_t element_size, size_t alignment,
                                          bool of_handles);

/* metro_array_length. */
METRO_API_ size_t metro_array_count(const metro_array *array);

/* metro_array_load, which returns `value`, and metro_array_store. */
METRO_API_ void *metro_array_read(const metro_array *array, size_t index, void *value);
METRO_API_ void metro_array_write(metro_array *array, size_t index, const void *value);

/* metro_array_get and metro_array_set. */
METRO_API_ void *metro_array_handle_get(const metro_array *array, size_t index);
METRO_API_ void metro_array_handle_set(metro_array *array, size_t index, const void *object);

/* metro_array_chunk. */
METRO_API_ void *metro_array_span(const metro_array *array, size_t index, size_t *count);

#endif
