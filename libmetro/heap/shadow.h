/* Under `check`, each word of the heap has a shadow word:
 *
 *   of a handle:              what was last stored there through the library;
 *   of a block's last word:   a slot that has held the object, as a hint;
 *   of freed or moved words:  an epitaph, which says what was there. It stays until it is
 *                             overwritten, and as a handle's shadow it stands for null. */
#ifndef MTR_SHADOW_H
#define MTR_SHADOW_H

#include "base/debug.h"
#include "heap/object.h"

#include <string.h>

#define MTR_POISON_BYTE 0xdb

extern _Atomic uintptr_t *mtr_shadow_words;

/* Returns 0, or -1 with errno and a message. */
int mtr_shadow_create(void);
void mtr_shadow_destroy(void);

/* As those pages are opened. A leak checker would read all of a shadow that was open at once. */
bool mtr_shadow_open(const char *pages, size_t bytes);

static inline _Atomic uintptr_t *mtr_shadow_of(uintptr_t address)
{
    return &mtr_shadow_words[(address - (uintptr_t)mtr_heap.base) / sizeof(uintptr_t)];
}

/* What the handle should have. */
static inline uintptr_t mtr_shadow_value(const metro_handle *handle)
{
    const uintptr_t word = mtr_read(mtr_shadow_of((uintptr_t)handle));
    return metro_is_indirect_(word) ? 0 : word;
}

/* As the collector repoints the handle itself. If the program stores first, its value stands. */
static inline void mtr_shadow_repoint(const metro_handle *handle, uintptr_t from, uintptr_t to)
{
    if (mtr_debugging(MTR_DEBUG_CHECK) && mtr_in_heap((uintptr_t)handle) &&
        MTR_RULE(REPOINT_SHADOW)) {
        atomic_compare_exchange_strong(mtr_shadow_of((uintptr_t)handle), &from, to);
        MTR_RACE_POINT(SHADOW_REPOINTED);
    }
}

void mtr_shadow_copy(const char *to, const char *from, size_t bytes);

/* Gives the block its epitaph. */
void mtr_shadow_bury(mtr_block block, const metro_type *type);

/* The type that was at `address`, and how far into it that was. NULL if there is no epitaph. */
const metro_type *mtr_shadow_epitaph(uintptr_t address, size_t *offset);

/* The same as the next, under MTR_DEBUG_BLOCKS. */
void mtr_blocks_reuse_watched(char *start, size_t bytes, bool must_zero);

/* Free blocks are about to be used. */
static inline void mtr_blocks_reuse(char *start, size_t bytes, bool must_zero)
{
    if (mtr_debugging(MTR_DEBUG_BLOCKS))
        mtr_blocks_reuse_watched(start, bytes, must_zero);
    else if (must_zero)
        memset(start, 0, bytes);
}

#endif
