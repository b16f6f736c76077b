#include "api/allocator.h"

#include "base/rules.h"
#include "check/check.h"

#include <errno.h>

MTR_THREAD_LOCAL uint32_t mtr_ignoring_depth;

void *mtr_allocate_aligned(size_t bytes, size_t alignment, const mtr_call *call)
{
    mtr_heap_start();
    void *const block = mtr_block_allocate(bytes, alignment, mtr_tag_for(*call));
    if (!block)
        errno = ENOMEM;
    return block;
}

/* Under __lsan_disable this makes the block a root, which a live check must hear of. */
static bool resize(const mtr_block *block, size_t bytes, mtr_tag tag)
{
    const bool is_resized = mtr_block_resize(block, bytes, tag);
    if (is_resized && tag.ignored && MTR_RULE(RESIZING_CAN_IGNORE))
        mtr_block_ignore(block);
    return is_resized;
}

void *mtr_reallocate(void *pointer, size_t bytes, size_t alignment, const mtr_call *call)
{
    mtr_block old;
    if (!mtr_block_at((uintptr_t)pointer, &old)) {
        mtr_report_bad_free(pointer, call);
        errno = ENOMEM;
        return NULL;
    }
    const mtr_tag tag = mtr_tag_for(*call);
    if (old.start % alignment == 0 && resize(&old, bytes, tag))
        return pointer;
    /* Both blocks are live during the copy, so a scan finds each pointer in one of them. */
    void *const moved = mtr_block_allocate(bytes, alignment, tag);
    if (!moved) {
        errno = ENOMEM;
        return NULL;
    }
    memcpy(moved, pointer, bytes < old.bytes ? bytes : old.bytes);
    mtr_release(pointer, *call);
    return moved;
}

size_t mtr_resize_in_place(void *pointer, size_t bytes, const mtr_call *call)
{
    mtr_block block;
    if (!mtr_block_at((uintptr_t)pointer, &block)) {
        mtr_report_bad_free(pointer, call);
        return 0;
    }
    return resize(&block, bytes, mtr_tag_for(*call)) ? bytes : block.bytes;
}

size_t mtr_usable_size(const void *pointer)
{
    mtr_block block;
    return mtr_block_at((uintptr_t)pointer, &block) ? block.bytes : 0;
}

void mtr_release_slowly(void *pointer, uint8_t class, const mtr_call *call)
{
    if (!class) {
        mtr_report_bad_free(pointer, call);
        return;
    }
    if (class & MTR_CLASS_WATCHED)
        mtr_rules_forget(pointer);
    mtr_block_release(pointer, class);
}
