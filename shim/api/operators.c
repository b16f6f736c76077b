/* Written in C, so that a C program does not get the C++ runtime loaded into it. What only that
 * runtime can do, to throw and to catch, is asked of the program's own copy.
 *
 * The standard defines most operators by way of four basic ones, and a program that replaces one
 * of those counts on it. Then the derived operators step aside for the runtime's. */
#include "api/operators.h"

#include "api/allocator.h"
#include "base/line.h"
#include "stacks/modules.h"

#include <stdlib.h>
#include <unistd.h>

typedef void new_handler(void);
typedef struct nothrow nothrow;

static bool program_replaces_some;

void mtr_operators_start(void)
{
    static const char *const replaceable[] = {
        "_Znwm",  "_Znam",  "_ZnwmSt11align_val_t",  "_ZnamSt11align_val_t",
        "_ZdlPv", "_ZdaPv", "_ZdlPvSt11align_val_t", "_ZdaPvSt11align_val_t"};
    const mtr_range shim = mtr_object_range((uintptr_t)&program_replaces_some);
    for (size_t i = 0; i < sizeof replaceable / sizeof *replaceable; i++)
        program_replaces_some |=
            !mtr_range_has(shim, (uintptr_t)dlsym(RTLD_DEFAULT, replaceable[i]));
}

/* The runtime is not in the global scope when only a plugin uses it. It is never unloaded. */
static uintptr_t runtime_symbol(const char *name)
{
    static const char *const runtimes[] = {"libstdc++.so.6", "libc++.so.1"};
    void *symbol = dlsym(RTLD_NEXT, name);
    for (size_t i = 0; !symbol && i < sizeof runtimes / sizeof *runtimes; i++) {
        void *const runtime = dlopen(runtimes[i], RTLD_LAZY | RTLD_NOLOAD);
        symbol = runtime ? dlsym(runtime, name) : NULL;
    }
    return (uintptr_t)symbol;
}

/* jemalloc and its kin define the operators too, so look only in the library that can throw. */
static uintptr_t runtime_operator(_Atomic uintptr_t *cache, const char *name)
{
    uintptr_t function = atomic_load_explicit(cache, memory_order_relaxed);
    Dl_info runtime;
    if (!function && dladdr((const void *)runtime_symbol("_ZSt15get_new_handlerv"), &runtime)) {
        void *const handle = dlopen(runtime.dli_fname, RTLD_LAZY | RTLD_NOLOAD);
        function = handle ? (uintptr_t)dlsym(handle, name) : 0;
        atomic_store_explicit(cache, function, memory_order_relaxed);
    }
    return function;
}

MTR_INLINE void *try_new(size_t bytes, size_t alignment, mtr_call call)
{
    if (alignment <= MTR_GRANULE)
        return mtr_allocate(bytes, call);
    const mtr_call stored = call;
    return alignment & (alignment - 1) ? NULL : mtr_allocate_aligned(bytes, alignment, &stored);
}

static MTR_NOINLINE void *handle_or_throw(size_t bytes, size_t alignment, const mtr_call *call)
{
    new_handler *(*const get_handler)(void) =
        (new_handler * (*)(void)) runtime_symbol("_ZSt15get_new_handlerv");
    for (new_handler *handler; get_handler && (handler = get_handler());) {
        handler();
        void *const block = try_new(bytes, alignment, *call);
        if (block)
            return block;
    }
    void (*const throw_bad_alloc)(void) =
        (void (*)(void))runtime_symbol("_ZSt17__throw_bad_allocv");
    if (throw_bad_alloc)
        throw_bad_alloc();
    mtr_say(STDERR_FILENO, "operator new failed, and there is no C++ runtime to throw bad_alloc");
    abort();
}

MTR_INLINE void *new_or_throw(size_t bytes, size_t alignment, mtr_call call)
{
    void *const block = try_new(bytes, alignment, call);
    if (MTR_LIKELY(block))
        return block;
    const mtr_call stored = call;
    return handle_or_throw(bytes, alignment, &stored);
}

/* In each of these, `parameters` and `arguments` are parenthesized lists. */
#define NEW(name, symbol, entry, is_derived, alignment, parameters, arguments)                  \
    void *name parameters MTR_PUBLIC(symbol);                                                   \
    void *name parameters                                                                       \
    {                                                                                           \
        static _Atomic uintptr_t cache;                                                         \
        uintptr_t theirs;                                                                       \
        if (is_derived && program_replaces_some && (theirs = runtime_operator(&cache, symbol))) \
            return ((void *(*)parameters)theirs)arguments;                                      \
        return new_or_throw(bytes, alignment, MTR_CALL(entry));                                 \
    }

/* After a failure, the runtime's version calls the throwing one and catches. */
#define NEW_NOTHROW(name, symbol, entry, alignment, parameters, arguments)            \
    void *name parameters MTR_PUBLIC(symbol);                                         \
    void *name parameters                                                             \
    {                                                                                 \
        static _Atomic uintptr_t cache;                                               \
        uintptr_t theirs;                                                             \
        if (!program_replaces_some || !(theirs = runtime_operator(&cache, symbol))) { \
            void *const block = try_new(bytes, alignment, MTR_CALL(entry));           \
            if (block || !(theirs = runtime_operator(&cache, symbol)))                \
                return block;                                                         \
        }                                                                             \
        return ((void *(*)parameters)theirs)arguments;                                \
    }

#define DELETE(name, symbol, entry, is_derived, parameters, arguments)                          \
    void name parameters MTR_PUBLIC(symbol);                                                    \
    void name parameters                                                                        \
    {                                                                                           \
        static _Atomic uintptr_t cache;                                                         \
        uintptr_t theirs;                                                                       \
        if (is_derived && program_replaces_some && (theirs = runtime_operator(&cache, symbol))) \
            ((void(*) parameters)theirs) arguments;                                             \
        else                                                                                    \
            mtr_release(block, MTR_CALL(entry));                                                \
    }

/* clang-format off */
NEW(api_new, "_Znwm", NEW, false, 0, (size_t bytes), (bytes))
NEW(api_new_array, "_Znam", NEW_ARRAY, true, 0, (size_t bytes), (bytes))
NEW(api_new_aligned, "_ZnwmSt11align_val_t", NEW_ALIGNED, false, align,
    (size_t bytes, size_t align), (bytes, align))
NEW(api_new_array_aligned, "_ZnamSt11align_val_t", NEW_ARRAY_ALIGNED, true, align,
    (size_t bytes, size_t align), (bytes, align))

NEW_NOTHROW(api_new_nothrow, "_ZnwmRKSt9nothrow_t", NEW_NOTHROW, 0,
    (size_t bytes, const nothrow *tag), (bytes, tag))
NEW_NOTHROW(api_new_array_nothrow, "_ZnamRKSt9nothrow_t", NEW_ARRAY_NOTHROW, 0,
    (size_t bytes, const nothrow *tag), (bytes, tag))
NEW_NOTHROW(api_new_aligned_nothrow, "_ZnwmSt11align_val_tRKSt9nothrow_t",
    NEW_ALIGNED_NOTHROW, align,
    (size_t bytes, size_t align, const nothrow *tag), (bytes, align, tag))
NEW_NOTHROW(api_new_array_aligned_nothrow, "_ZnamSt11align_val_tRKSt9nothrow_t",
    NEW_ARRAY_ALIGNED_NOTHROW, align,
    (size_t bytes, size_t align, const nothrow *tag), (bytes, align, tag))

/* The six forms of delete, or of delete[]. */
#define DELETES(name, symbol, entry, is_array)                                                   \
    DELETE(name, symbol, entry, is_array, (void *block), (block))                                \
    DELETE(name##_sized, symbol "m", entry, true, (void *block, size_t bytes), (block, bytes))   \
    DELETE(name##_nothrow, symbol "RKSt9nothrow_t", entry, true,                                 \
        (void *block, const nothrow *tag), (block, tag))                                         \
    DELETE(name##_aligned, symbol "St11align_val_t", entry, is_array,                            \
        (void *block, size_t align), (block, align))                                             \
    DELETE(name##_sized_aligned, symbol "mSt11align_val_t", entry, true,                         \
        (void *block, size_t bytes, size_t align), (block, bytes, align))                        \
    DELETE(name##_aligned_nothrow, symbol "St11align_val_tRKSt9nothrow_t", entry, true,          \
        (void *block, size_t align, const nothrow *tag), (block, align, tag))

DELETES(api_delete, "_ZdlPv", DELETE, false)
DELETES(api_delete_array, "_ZdaPv", DELETE_ARRAY, true)
/* clang-format on */
