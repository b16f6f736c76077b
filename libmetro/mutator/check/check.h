/* The `check` option. Every inline operation takes its slow path, and each exported function makes
 * one test at its start, which leads here. A mistake stops the program with a message.
 *
 * The library's own calls of its exported functions are checked too, and pass. */
#ifndef MTR_CHECK_H
#define MTR_CHECK_H

#include "base/debug.h"
#include "mutator/thread.h"

typedef struct mtr_call {
    const char *name; /* as the program most likely spelled it */
    const void *return_address;
} mtr_call;

/* Only in the exported function itself. */
#define MTR_CALL(name) ((mtr_call){name, __builtin_return_address(0)})

/* Each pointer is held or peeked, or is not into the heap. */
#define MTR_CHECK_HELD(name, ...)                                                      \
    (mtr_debugging(MTR_DEBUG_CHECK)                                                    \
         ? mtr_check_held(MTR_CALL(name), (const void *const[]){__VA_ARGS__},          \
                          sizeof((const void *const[]){__VA_ARGS__}) / sizeof(void *)) \
         : (void)0)

/* The first allocation starts the heap, so only then is it known whether it is checked. */
#define MTR_MAY_BE_CHECKING() mtr_debugging(MTR_DEBUG_CHECK | MTR_DEBUG_UNDECIDED)

/* A scope is open, and no borrow is. `source` is held, and gives the type if `type` is NULL. */
#define MTR_CHECK_NEW(name, type, source) \
    (MTR_MAY_BE_CHECKING() ? mtr_check_new(MTR_CALL(name), type, source) : (void)0)

/* For a call that allocates only for its own use: no borrow is open, and the pointers are held. */
#define MTR_CHECK_MAY_ALLOCATE(name, ...)                                                      \
    (MTR_MAY_BE_CHECKING()                                                                     \
         ? mtr_check_may_allocate(MTR_CALL(name), (const void *const[]){__VA_ARGS__},          \
                                  sizeof((const void *const[]){__VA_ARGS__}) / sizeof(void *)) \
         : (void)0)

/* When the heap is made, with the option's value. Returns 0, or -1 with errno and a message. */
int mtr_check_start(bool check);
void mtr_check_stop(void);
void mtr_check_after_fork(void);

/* ---- Pointers: holders.c ---- */

void mtr_check_held(mtr_call call, const void *const *objects, size_t count);
void mtr_check_aim(mtr_call call, const metro_slot_ *slot, const void *object);

/* At the start of every section. */
void mtr_check_section(mtr_thread *self);

/* ---- Allocation: check.c ---- */

void mtr_check_new(mtr_call call, const metro_type *type, const void *source);
void mtr_check_may_allocate(mtr_call call, const void *const *objects, size_t count);

/* ---- Handles: handles.c ---- */

/* `stored` is about to go into the handle, or is NULL. */
void mtr_check_handle(mtr_call call, const metro_handle *handle, const void *stored);

/* Collector only: every handle of a marked object is as the library left it. */
void mtr_check_object(char *object, const metro_type *type, size_t size);

/* These stand in for the exported functions under MTR_DEBUG_CALLS. */
void *mtr_checked_get(mtr_call call, const metro_handle *handle);
void *mtr_checked_peek(mtr_call call, const metro_handle *handle);
void mtr_checked_set(mtr_call call, metro_handle *handle, const void *object);
void *mtr_checked_exchange(mtr_call call, metro_handle *handle, const void *object);
bool mtr_checked_swap_if(mtr_call call, metro_handle *handle, const void *expected,
                         const void *desired);
void mtr_checked_copy(mtr_call call, metro_handle *to, const metro_handle *from, size_t count);

/* ---- Roots: roots.c ---- */

/* Before an addition, after one that succeeded, and before a removal. */
void mtr_check_roots_addable(mtr_call call, const char *start, const metro_type *type);
void mtr_check_roots_added(mtr_call call, const char *start, const metro_type *type);
void mtr_check_roots_removable(mtr_call call, const char *start, const metro_type *type);

#endif
