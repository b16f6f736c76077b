/* The functions underneath the macros of metro.h, for other languages, for longjmp, and for
 * compilers without the cleanup attribute. Include <metro.h>, not this file. */
#ifndef METRO_FUNCTIONS_H
#define METRO_FUNCTIONS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* std::atomic need not have C's layout, so C++ sees the plain type, and uses builtins on it. */
#ifdef __cplusplus
#define METRO_EXTERN_ extern "C"
#define METRO_ATOMIC_(T) T
#else
#define METRO_EXTERN_ extern
#define METRO_ATOMIC_(T) _Atomic(T)
#endif

#ifdef __GNUC__
#define METRO_API_ METRO_EXTERN_ __attribute__((visibility("default")))
#else
#define METRO_API_ METRO_EXTERN_
#endif

#define METRO_MAX_HELD 17000000 /* pointers, in all the scopes of one thread */
#define METRO_MAX_ELEMENT 2040  /* bytes in one element of an array */
#define METRO_MAX_FIELDS 256    /* in a type made at run time */
#define METRO_MAX_HASHED_TYPES 30000

/* An untyped handle. Every METRO_HANDLE has this layout. */
typedef struct metro_handle {
    METRO_ATOMIC_(uintptr_t) metro_word_;
} metro_handle;

/* As a field's count: handles from the offset to the end of the object. */
#define METRO_FLEXIBLE SIZE_MAX

/* `count` adjacent handles, `offset` bytes into an object. */
typedef struct metro_field {
    size_t offset;
    size_t count;
    const char *name; /* for messages; may be NULL */
} metro_field;

/* The collector reads a type for as long as the heap runs, so it must not change or go away. */
typedef struct metro_type {
    const char *name;
    size_t size;
    size_t alignment;
    size_t field_count;
    const metro_field *fields;
    uint64_t metro_flags_; /* zero, unless the library made the type */
} metro_type;

/* Whether they are one type. Each file that sees a METRO_TYPE has its own copy, so those are equal
 * if their names and layouts are. A type made at run time equals only itself. */
METRO_API_ bool metro_type_equal(const metro_type *a, const metro_type *b);

typedef struct metro_fiber metro_fiber;
typedef struct metro_weak_map metro_weak_map;
typedef struct metro_finalizer metro_finalizer;
typedef void metro_finalize(void *object, void *data);

/* METRO_SCOPE. Closing a scope also ends the scopes that a longjmp left open inside it. Unlike the
 * macro's closing brace, metro_scope_close ends such borrows too. */
typedef uint64_t metro_scope;
METRO_API_ metro_scope metro_scope_open(void);
METRO_API_ void metro_scope_close(metro_scope scope);

/* Makes `scope` the current one again after a longjmp. It ends the scopes and borrows that were
 * left open inside it, and holds what they held. */
METRO_API_ void metro_scope_resume(metro_scope scope);

/* metro_return: closes the scope, and holds `object` in the one around it. */
METRO_API_ void *metro_scope_return(metro_scope scope, const void *object);

/* metro_keep, of `count` objects. Returns the first, or NULL if there is none. */
METRO_API_ void *metro_scope_keep(const void *const *objects, size_t count);

/* The same, but the first `kept` that the scope holds stay too, and cost no time: for a scope that
 * mirrors an interpreter's stack. Each argument of a keep counts as one, even NULL or an integer.
 */
METRO_API_ void metro_scope_keep_after(size_t kept, void *const *objects, size_t count);

/* metro_hold. */
METRO_API_ void *metro_scope_hold(const void *object);

/* METRO_LOCAL and metro_aim. Unlike the macro, metro_local_set lets go only of the old object. */
typedef struct metro_local metro_local;
METRO_API_ metro_local *metro_local_add(const void *object);
METRO_API_ void metro_local_set(metro_local *local, const void *object);

/* metro_new, and metro_new_flex for a flexible member that starts `offset` bytes in. */
METRO_API_ void *metro_alloc(const metro_type *type);
METRO_API_ void *metro_alloc_flex(const metro_type *type, size_t offset, size_t element_size,
                                  size_t count);

/* The macro of the same name. */
METRO_API_ void *metro_new_bytes(size_t size);

/* metro_get, metro_set and metro_peek. */
METRO_API_ void *metro_handle_get(const metro_handle *handle);
METRO_API_ void metro_handle_set(metro_handle *handle, const void *object);
METRO_API_ void *metro_handle_peek(const metro_handle *handle);

/* metro_exchange, metro_compare_and_swap and metro_copy_handles. */
METRO_API_ void *metro_handle_exchange(metro_handle *handle, const void *object);
METRO_API_ bool metro_handle_compare_and_swap(metro_handle *handle, const void *expected,
                                              const void *desired);
METRO_API_ void metro_handle_copy(metro_handle *to, const metro_handle *from, size_t count);

/* The macros of these names. */
METRO_API_ void *metro_from_int(int64_t value);
METRO_API_ bool metro_is_int(const void *p);
METRO_API_ int64_t metro_to_int(const void *p);

/* metro_copy, metro_clone, metro_cast and metro_flex_length. */
METRO_API_ void metro_object_copy(const metro_type *type, void *to, const void *from);
METRO_API_ void *metro_object_clone(const void *object);
METRO_API_ void *metro_object_cast(const metro_type *type, const void *object);
METRO_API_ size_t metro_object_length(const void *object, size_t offset, size_t element_size);

/* metro_root_add_array and metro_root_add_struct, and their opposites. */
METRO_API_ int metro_root_add_range(void *handles, size_t count);
METRO_API_ int metro_root_remove_range(void *handles, size_t count);
METRO_API_ int metro_root_add_typed(void *start, const metro_type *type);
METRO_API_ int metro_root_remove_typed(void *start, const metro_type *type);

/* metro_weak_get, metro_weak_is_null and metro_weak_set. A weak handle takes no other get or set.
 */
METRO_API_ void *metro_weak_handle_get(const metro_handle *handle);
METRO_API_ bool metro_weak_handle_is_null(const metro_handle *handle);
METRO_API_ int metro_weak_handle_set(metro_handle *handle, const void *object);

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

/* metro_array_copy and metro_cast_array. */
METRO_API_ void metro_array_move(metro_array *to, size_t to_index, const metro_array *from,
                                 size_t from_index, size_t count);
METRO_API_ metro_array *metro_array_cast(const void *object, size_t element_size, bool of_handles);

#endif
