/* What every allocating and freeing call has in common. The common path takes no lock. */
#ifndef MTR_SHIM_ALLOCATOR_H
#define MTR_SHIM_ALLOCATOR_H

#include "heap/blocks.h"
#include "stacks/capture.h"

/* While above 0, this thread's new blocks are never reported. */
extern MTR_INTERNAL MTR_THREAD_LOCAL uint32_t mtr_ignoring_depth;

/* Each gives zeroed memory, or NULL with ENOMEM. */
void *mtr_allocate_aligned(size_t bytes, size_t alignment, const mtr_call *call);
void *mtr_reallocate(void *pointer, size_t bytes, size_t alignment, const mtr_call *call);

/* Returns the block's size, changed or not. */
size_t mtr_resize_in_place(void *pointer, size_t bytes, const mtr_call *call);

/* The size that was asked for, since only that much is scanned; or 0. */
size_t mtr_usable_size(const void *pointer);

void mtr_release_slowly(void *pointer, uint8_t class, const mtr_call *call);

MTR_INLINE mtr_tag mtr_tag_for(mtr_call call)
{
    uint32_t stack = mtr_capture_quickly(call.frame.ip, call.entry);
    if (!stack) {
        const mtr_call stored = call;
        stack = mtr_capture_slowly(&stored);
    }
    return (mtr_tag){stack, 0, mtr_heap.generation, mtr_ignoring_depth != 0};
}

MTR_INLINE void *mtr_allocate(size_t bytes, mtr_call call)
{
    if (MTR_UNLIKELY(bytes >= mtr_heap.small_limit)) {
        const mtr_call stored = call;
        return mtr_allocate_aligned(bytes, MTR_GRANULE, &stored);
    }
    const mtr_tag tag = mtr_tag_for(call);
    const uint8_t class = mtr_small_class(bytes);
    char *const slot = mtr_je_malloc(mtr_heap.slot_bytes[class]);
    return MTR_LIKELY(slot) ? mtr_block_publish_small(slot, class, bytes, tag) : NULL;
}

MTR_INLINE void mtr_release(void *pointer, mtr_call call)
{
    const uint8_t class = mtr_block_claim(pointer);
    if (MTR_LIKELY(class && class < MTR_CLASS_LARGE)) {
        mtr_je_sdallocx(pointer, mtr_heap.slot_bytes[class], 0);
    } else if (pointer) {
        const mtr_call stored = call;
        mtr_release_slowly(pointer, class, &stored);
    }
}

#endif
