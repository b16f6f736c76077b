#include "base/debug.h"

#if __has_include(<valgrind/memcheck.h>)
#include <valgrind/memcheck.h>
#else
#define RUNNING_ON_VALGRIND 0
#define VALGRIND_MAKE_MEM_NOACCESS(start, bytes) 0
#define VALGRIND_MAKE_MEM_DEFINED(start, bytes) 0
#define VALGRIND_CREATE_BLOCK(start, bytes, name) 0
#define VALGRIND_DISCARD(number) (number)
#endif

#if defined(__SANITIZE_THREAD__)
#define TSAN_SEES_THIS_BUILD 1
#elif defined(__has_feature)
#define TSAN_SEES_THIS_BUILD __has_feature(thread_sanitizer)
#else
#define TSAN_SEES_THIS_BUILD 0
#endif

/* Each is null unless the program has that sanitizer's runtime. */
#define IF_LINKED(name) __asm__(name) __attribute__((weak, visibility("default")))
void asan_poison(const void *start, size_t bytes) IF_LINKED("__asan_poison_memory_region");
void asan_unpoison(const void *start, size_t bytes) IF_LINKED("__asan_unpoison_memory_region");
void lsan_add_roots(const void *start, size_t bytes) IF_LINKED("__lsan_register_root_region");
void lsan_remove_roots(const void *start, size_t bytes) IF_LINKED("__lsan_unregister_root_region");
void tsan_acquire(const void *word) IF_LINKED("__tsan_acquire");
void tsan_release(const void *word) IF_LINKED("__tsan_release");

_Atomic uint32_t mtr_debug_flags = MTR_DEBUG_UNDECIDED;

static uintptr_t memcheck_block;
static uintptr_t tsan_clock; /* only its address matters */

bool mtr_is_under_valgrind(void)
{
    return RUNNING_ON_VALGRIND;
}

void mtr_debug_start(bool check, const void *pages, size_t bytes)
{
    /* Memcheck answers this with -1, and Valgrind's other tools, such as its profilers, with 0. */
    const bool has_memcheck = VALGRIND_MAKE_MEM_DEFINED(&memcheck_block, 1) != 0;
    memcheck_block = VALGRIND_CREATE_BLOCK(pages, bytes, "Metro heap");
    if (lsan_add_roots)
        lsan_add_roots(pages, bytes);
    atomic_store(&mtr_debug_flags,
                 (check ? MTR_DEBUG_CHECK : 0U) |
                     (asan_poison || has_memcheck ? MTR_DEBUG_ACCESS : 0U) |
                     (tsan_acquire && !TSAN_SEES_THIS_BUILD ? MTR_DEBUG_ORDER : 0U));
}

void mtr_debug_stop(const void *pages, size_t bytes, size_t used_bytes)
{
    /* ASan would keep its verdict for whatever is mapped here next. */
    if (asan_unpoison)
        asan_unpoison(pages, used_bytes);
    if (lsan_remove_roots)
        lsan_remove_roots(pages, bytes);
    (void)VALGRIND_DISCARD(memcheck_block);
    atomic_store(&mtr_debug_flags, MTR_DEBUG_UNDECIDED);
}

void mtr_debug_forbid(const void *start, size_t bytes)
{
    if (asan_poison)
        asan_poison(start, bytes);
    (void)VALGRIND_MAKE_MEM_NOACCESS(start, bytes);
}

void mtr_debug_allow(const void *start, size_t bytes)
{
    if (asan_unpoison)
        asan_unpoison(start, bytes);
    (void)VALGRIND_MAKE_MEM_DEFINED(start, bytes);
}

void mtr_debug_tell_order(void)
{
    tsan_acquire(&tsan_clock);
    tsan_release(&tsan_clock);
}

void mtr_debug_acquire(const void *word)
{
    tsan_acquire(word);
}
