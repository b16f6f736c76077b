/* The stack of a call to the allocator, as an id in the depot. */
#ifndef MTR_SHIM_CAPTURE_H
#define MTR_SHIM_CAPTURE_H

#include "common/entries.h"
#include "stacks/rules.h"

#define MTR_SITE_COUNT 256

/* The program's side of a call. */
typedef struct mtr_call {
    mtr_frame frame;
    mtr_entry entry;
} mtr_call;

/* Only for the body of an exported function. Asking for its frame gives it a frame pointer. */
#define MTR_CALL(id)                                                            \
    ((mtr_call){{(uintptr_t)__builtin_return_address(0),                        \
                 (uintptr_t)__builtin_frame_address(0) + 2 * sizeof(uintptr_t), \
                 *(const uintptr_t *)__builtin_frame_address(0)},               \
                MTR_ENTRY_##id})

/* For sampled stacks: a place that allocates. */
typedef struct mtr_site {
    uint64_t key;
    uint32_t stack;   /* of the caller alone */
    uint16_t to_skip; /* before the next is unwound */
    uint16_t unwound;
} mtr_site;

typedef struct mtr_capture_state {
    mtr_site *sites;       /* NULL unless sampling */
    struct mtr_memo *memo; /* NULL before the first allocation, and once the thread is ending */
    uint32_t unload_count; /* that those two are good for */
    bool busy;
    bool ending;
} mtr_capture_state;

extern MTR_INTERNAL MTR_THREAD_LOCAL mtr_capture_state mtr_capture;

/* Until this, stacks have one frame. */
bool mtr_capture_start(uint32_t depth, bool sampled);

uint32_t mtr_capture_slowly(const mtr_call *call);

/* The whole stack, even when sampling. */
uint32_t mtr_capture_whole(const mtr_call *call);

MTR_INLINE uint64_t mtr_site_key(uintptr_t ip, mtr_entry entry)
{
    return ip | (uint64_t)entry << 56;
}

/* The id if it is at hand, or else 0. */
MTR_INLINE uint32_t mtr_capture_quickly(uintptr_t ip, mtr_entry entry)
{
    if (!mtr_capture.sites ||
        mtr_capture.unload_count != atomic_load_explicit(&mtr_unload_count, memory_order_relaxed))
        return 0;
    mtr_site *const site = &mtr_capture.sites[mtr_hash_word(ip) % MTR_SITE_COUNT];
    if (site->key != mtr_site_key(ip, entry) || !site->to_skip)
        return 0;
    site->to_skip--;
    return site->stack;
}

#endif
