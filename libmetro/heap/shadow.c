#include "heap/shadow.h"

#include "base/memory.h"
#include "base/message.h"

#include <errno.h>

/* An epitaph, from the top: a one, the word's number in its block, and the type. */
#define EPITAPH_BIT ((uintptr_t)1 << 63)
#define TYPE_BITS 48

_Atomic uintptr_t *mtr_shadow_words;

int mtr_shadow_create(void)
{
    mtr_shadow_words = (_Atomic uintptr_t *)(void *)mtr_memory_reserve(mtr_heap.size);
    if (mtr_shadow_words && mtr_shadow_open(mtr_heap.base, mtr_heap_open_bytes()))
        return 0;
    return mtr_fail(ENOMEM,
                    "check: cannot reserve %zu MiB of address space: %s; try a lower heap_limit",
                    mtr_heap.size / MTR_MIB, mtr_error_text(errno));
}

bool mtr_shadow_open(const char *pages, size_t bytes)
{
    return !mtr_shadow_words || mtr_memory_open(mtr_shadow_of((uintptr_t)pages), bytes);
}

void mtr_shadow_destroy(void)
{
    mtr_memory_unmap(mtr_shadow_words, mtr_heap.size);
    mtr_shadow_words = NULL;
}

void mtr_shadow_copy(const char *to, const char *from, size_t bytes)
{
    _Atomic uintptr_t *const target = mtr_shadow_of((uintptr_t)to);
    const _Atomic uintptr_t *const source = mtr_shadow_of((uintptr_t)from);
    for (size_t i = 0; i < bytes / sizeof *target; i++)
        mtr_write(&target[i], mtr_read(&source[i]));
}

void mtr_shadow_bury(mtr_block block, const metro_type *type)
{
    _Atomic uintptr_t *const words =
        mtr_shadow_of((uintptr_t)mtr_span_block(block.span, block.index));
    const size_t marked_bytes = mtr_min(block.span->block_size, MTR_BLOCK_MAX);
    for (size_t i = 0; i < marked_bytes / sizeof *words; i++)
        mtr_write(&words[i], EPITAPH_BIT | i << TYPE_BITS | (uintptr_t)type);
    if (block.span->block_size > marked_bytes)
        mtr_memory_discard(words + marked_bytes / sizeof *words,
                           block.span->block_size - marked_bytes);
}

const metro_type *mtr_shadow_epitaph(uintptr_t address, size_t *offset)
{
    const bool is_open = address - (uintptr_t)mtr_heap.base < mtr_heap_open_bytes();
    const uintptr_t word = is_open ? mtr_read(mtr_shadow_of(address)) : 0;
    *offset = ((word & ~EPITAPH_BIT) >> TYPE_BITS) * sizeof word + address % sizeof word;
    return word & EPITAPH_BIT ? (const metro_type *)(word & (((uintptr_t)1 << TYPE_BITS) - 1))
                              : NULL;
}

void mtr_blocks_reuse_watched(char *start, size_t bytes, bool must_zero)
{
    mtr_debug_allow(start, bytes);
    /* TSan sees the memset, which comes after the blocks' last use and before their next. */
    mtr_debug_order();
    if (must_zero)
        memset(start, 0, bytes);
    mtr_debug_order();
}
