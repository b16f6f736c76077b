/* What is watching the program: the `check` option, a sanitizer, or Memcheck. Each is found when
 * the heap starts, so none needs a special build of the library. */
#ifndef MTR_DEBUG_H
#define MTR_DEBUG_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    MTR_DEBUG_CHECK = 1,
    MTR_DEBUG_ACCESS = 2,    /* ASan or Memcheck, which must be told of free blocks */
    MTR_DEBUG_ORDER = 4,     /* TSan, which cannot see this build's atomics */
    MTR_DEBUG_UNDECIDED = 8, /* the heap is not running */

    MTR_DEBUG_CALLS = MTR_DEBUG_CHECK | MTR_DEBUG_ORDER, /* every operation takes its slow path */
    MTR_DEBUG_BLOCKS = MTR_DEBUG_CALLS | MTR_DEBUG_ACCESS,
};

/* Constant while the heap runs. */
extern _Atomic uint32_t mtr_debug_flags;

static inline bool mtr_debugging(uint32_t flags)
{
    /* Pairs with mtr_debug_start, which comes after the heap is laid out. */
    return __builtin_expect(
        (atomic_load_explicit(&mtr_debug_flags, memory_order_acquire) & flags) != 0, 0);
}

/* Tells the tools where the heap's pages are. `used_bytes` is how far it ever got. */
void mtr_debug_start(bool check, const void *pages, size_t bytes);
void mtr_debug_stop(const void *pages, size_t bytes, size_t used_bytes);

bool mtr_is_under_valgrind(void);

/* From here on a use of these bytes is reported, or is not. */
void mtr_debug_forbid(const void *start, size_t bytes);
void mtr_debug_allow(const void *start, size_t bytes);

/* For TSan: all that any thread did before such a call comes before what this one does next. */
void mtr_debug_tell_order(void);

static inline void mtr_debug_order(void)
{
    if (mtr_debugging(MTR_DEBUG_ORDER))
        mtr_debug_tell_order();
}

/* For TSan: stands for an acquire of a word that the inline paths release. */
void mtr_debug_acquire(const void *word);

#endif
