#include "error.h"

#include "text.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/resource.h>

#define RESERVE_BLOCKS 12
#define MAX_BLOCK_BYTES ((size_t)160 << 10)
#define MAX_C_STACK_BYTES ((size_t)2 << 20)
#define MAX_MESSAGE 1024

typedef struct trap {
    jmp_buf jump;
    struct trap *outer;
} trap;

typedef struct error_roots {
    METRO_ANY thrown;
    METRO_HANDLE(error_object) out_of_memory; /* made while there is still room for it */
} error_roots;
METRO_TYPE(error_roots, thrown, out_of_memory);

const char *error_context;

static error_roots roots;
static trap *innermost;
static uintptr_t lowest_frame;

static METRO_HANDLE(char) reserve[RESERVE_BLOCKS];
static bool has_reserve;

static void make_memory_error(void)
{
    metro_set(roots.out_of_memory,
              make_error(ERROR_MEMORY, string_from_utf8("out of memory"), NIL));
}

bool errors_start(void)
{
    struct rlimit stack;
    size_t room = MAX_C_STACK_BYTES;
    if (getrlimit(RLIMIT_STACK, &stack) == 0 && stack.rlim_cur / 2 < room)
        room = stack.rlim_cur / 2;
    lowest_frame = (uintptr_t)__builtin_frame_address(0) - room;

    METRO_SCOPE;
    return metro_root_add_struct(error_roots, &roots) == 0 &&
           metro_root_add_array(reserve, RESERVE_BLOCKS) == 0 && attempt(make_memory_error);
}

void check_depth(void)
{
    if ((uintptr_t)__builtin_frame_address(0) < lowest_frame)
        fail(NULL, "nested too deeply");
}

bool attempt(void (*action)(void))
{
    trap here = {.outer = innermost};
    innermost = &here;
    if (setjmp(here.jump) != 0) {
        innermost = here.outer;
        return false;
    }
    action();
    innermost = here.outer;
    return true;
}

void *take_error(void)
{
    return metro_exchange(roots.thrown, NULL);
}

static _Noreturn void throw_object(value thrown)
{
    error_context = NULL;
    metro_set(roots.thrown, thrown);
    longjmp(innermost->jump, 1);
}

void abandon(void *thrown)
{
    while (innermost->outer)
        innermost = innermost->outer;
    throw_object(thrown);
}

__attribute__((format(printf, 3, 0))) static error_object *
describe(error_kind kind, value irritant, const char *format, va_list arguments)
{
    char message[MAX_MESSAGE];
    const int used = error_context ? snprintf(message, sizeof message, "%s: ", error_context) : 0;
    vsnprintf(message + used, sizeof message - (size_t)used, format, arguments);
    return make_error(kind, string_from_utf8(message), irritant ? cons(irritant, NIL) : NIL);
}

void fail(void *irritant, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    error_object *const e = describe(ERROR_GENERAL, irritant, format, arguments);
    va_end(arguments);
    throw_object(e);
}

void fail_as(error_kind kind, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    error_object *const e = describe(kind, NULL, format, arguments);
    va_end(arguments);
    throw_object(e);
}

void fail_type(void *irritant, const char *type_name)
{
    char words[32];
    snprintf(words, sizeof words, "%s", type_name);
    for (char *underscore; (underscore = strchr(words, '_'));)
        *underscore = ' ';
    fail(irritant, "not %s %s", strchr("aeiou", words[0]) ? "an" : "a", words);
}

static void release_reserve_from(size_t first)
{
    for (size_t i = first; i < RESERVE_BLOCKS; i++)
        metro_set(reserve[i], NULL);
}

void fail_memory(void)
{
    release_reserve_from(0);
    /* With no reserve, it is a handler that has run out. */
    if (!has_reserve)
        abandon(metro_get(roots.out_of_memory));
    has_reserve = false;
    throw_object(metro_get(roots.out_of_memory));
}

void restore_reserve(void)
{
    if (has_reserve)
        return;
    METRO_SCOPE;
    struct metro_stats stats;
    metro_stats(&stats, sizeof stats);
    const size_t share = stats.heap_limit / 4 / RESERVE_BLOCKS;
    size_t taken = 0;
    for (; taken < RESERVE_BLOCKS; taken++) {
        char *const block = metro_new_bytes(share < MAX_BLOCK_BYTES ? share : MAX_BLOCK_BYTES);
        if (!block)
            break;
        metro_set(reserve[taken], block);
    }
    /* The heap may still be full. Taking all that is left would fail the very form that frees it,
     * and taking none would let the next form use up what the prompt needs. */
    release_reserve_from(taken > RESERVE_BLOCKS / 2 ? taken - RESERVE_BLOCKS / 3 : taken);
    has_reserve = true;
}
