/* Errors leave C code by longjmp. Whoever called `attempt` then closes or resumes a scope of its
 * own, which ends all the scopes that were jumped out of. No C function has anything to clean up,
 * since all that it allocated is in the heap. */
#ifndef SCHEME_ERROR_H
#define SCHEME_ERROR_H

#include <stdbool.h>

typedef enum error_kind {
    ERROR_GENERAL,
    ERROR_READ,
    ERROR_FILE,
    ERROR_MEMORY,
} error_kind;

/* The primitive that is running, if any. Messages start with it. */
extern const char *error_context;

/* False if there is no memory even for this. */
bool errors_start(void);

/* Runs the action. False if it failed, and then take_error gives the object that was thrown. */
bool attempt(void (*action)(void));
void *take_error(void);

/* These end the innermost attempt. The irritant is a value, or NULL. */
_Noreturn void fail(void *irritant, const char *format, ...) __attribute__((format(printf, 2, 3)));
_Noreturn void fail_as(error_kind kind, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
_Noreturn void fail_type(void *irritant, const char *type_name);
_Noreturn void fail_memory(void);

/* Ends the outermost attempt, past all of the program's handlers. */
_Noreturn void abandon(void *thrown);

/* Sets aside the memory that handlers and the prompt live on after fail_memory. */
void restore_reserve(void);

/* Fails before recursion can overflow the C stack. */
void check_depth(void);

static inline void *allocated(void *object)
{
    if (!object)
        fail_memory();
    return object;
}

#endif
