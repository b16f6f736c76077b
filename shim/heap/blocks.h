/* Which blocks are live, how large they are, and who asked for them.
 *
 * A block is what the program asked for. It begins a slot of jemalloc's that is at least 8 bytes
 * longer, so a pointer just past one block never points into the next. A byte for every 16 of the
 * heap says whether a live block starts there, and of which size class. free swaps that byte for
 * zero, so of two frees of one block, even at the same moment, just one reaches jemalloc.
 *
 * A small block's tag is the last 8 bytes of its slot. A large block's is in a table by page,
 * where each later page also says how far back the block starts.
 *
 * A block is zeroed and tagged before its byte is set. So a scan that stops a thread anywhere sees
 * whole blocks only, and none holds a pointer from the slot's earlier life. */
#ifndef MTR_SHIM_BLOCKS_H
#define MTR_SHIM_BLOCKS_H

#include "base/space.h"
#include "heap/backend.h"

#include <string.h>

#define MTR_GRANULE ((size_t)16)
#define MTR_LARGEST_SMALL_SLOT ((size_t)14336)

/* The byte of a granule: 0, the number of a small size class, or large; and two flags. A live check
 * flags the blocks that it suspects, and those that it reports stay flagged. free clears the flag
 * with the byte, so it never passes to the next block in that place. */
#define MTR_CLASS_LARGE 0x3f
#define MTR_CLASS_MASK 0x3f
#define MTR_CLASS_FLAGGED 0x40
#define MTR_CLASS_WATCHED 0x80

typedef struct mtr_tag {
    uint32_t stack;
    uint16_t small_bytes;
    uint8_t generation; /* see mtr_heap.generation */
    uint8_t ignored;    /* never reported, and a root */
} mtr_tag;

typedef struct mtr_block {
    uintptr_t start;
    size_t bytes;
    mtr_tag tag;
} mtr_block;

typedef struct mtr_heap_state {
    size_t small_limit; /* smaller requests are small; 0 until the heap has started */
    uint8_t generation; /* how many forks with threads lie behind this process */
    uint16_t slot_bytes[MTR_CLASS_LARGE];
    uint8_t class_of[MTR_LARGEST_SMALL_SLOT / MTR_GRANULE + 1]; /* by granules needed */
    _Atomic uint32_t flagged_then_ignored;                      /* a count, for live checks */
} mtr_heap_state;

extern MTR_INTERNAL mtr_heap_state mtr_heap;

/* Safe to call again. Ends the process, with a message, if there is no address space. */
void mtr_heap_start(void);

/* Zeroed. `alignment` is a power of two. NULL on failure, with errno unchanged. */
void *mtr_block_allocate(size_t bytes, size_t alignment, mtr_tag tag);

/* False if the block cannot have that size where it is. */
bool mtr_block_resize(const mtr_block *block, size_t bytes, mtr_tag tag);

/* Frees a block whose byte, `class`, the caller has claimed. */
void mtr_block_release(void *start, uint8_t class);

/* Each is false unless there is such a live block. A block of no bytes contains its start. */
bool mtr_block_at(uintptr_t start, mtr_block *block);
bool mtr_block_containing(uintptr_t address, mtr_block *block);

/* Looks at the heap from *cursor, a count of granules that starts as 0, for the first block whose
 * byte has one of `flags`, or with `marks`, whose bit there is clear. False at `end`. */
bool mtr_block_find(size_t *cursor, size_t end, uint8_t flags, const uint64_t *marks,
                    mtr_block *block);

void mtr_block_ignore(const mtr_block *block);

/* Sends the freeing of a block down the slow path. False if it is not a live block. */
bool mtr_block_watch(uintptr_t start);

/* Lets a scan on this thread read tags in pages that the program has protected. NULL reads them
 * directly. */
typedef void mtr_tag_reader(uintptr_t address, mtr_tag *tag);
void mtr_heap_read_tags_with(mtr_tag_reader *reader);

MTR_INLINE bool mtr_heap_has(uintptr_t address)
{
    return address - (uintptr_t)mtr_space.heap.start <
           atomic_load_explicit(&mtr_space.heap.used, memory_order_relaxed);
}

MTR_INLINE size_t mtr_granule_of(uintptr_t address)
{
    return (address - (uintptr_t)mtr_space.heap.start) / MTR_GRANULE;
}

MTR_INLINE _Atomic uint8_t *mtr_class_byte(uintptr_t address)
{
    return (_Atomic uint8_t *)mtr_space.starts.start + mtr_granule_of(address);
}

MTR_INLINE bool mtr_block_is_flagged(uintptr_t start)
{
    return atomic_load(mtr_class_byte(start)) & MTR_CLASS_FLAGGED;
}

/* Whether it is a root. One from before a fork with threads may have been held in a register that
 * has vanished. */
MTR_INLINE bool mtr_block_is_kept(const mtr_block *block)
{
    return block->tag.ignored == true || block->tag.generation < mtr_heap.generation;
}

MTR_INLINE mtr_range mtr_heap_range(void)
{
    const uintptr_t start = (uintptr_t)mtr_space.heap.start;
    return (mtr_range){start, start + atomic_load(&mtr_space.heap.used)};
}

MTR_INLINE uint8_t mtr_small_class(size_t bytes)
{
    return mtr_heap.class_of[(bytes + sizeof(mtr_tag) + MTR_GRANULE - 1) / MTR_GRANULE];
}

MTR_INLINE void *mtr_block_publish_small(char *slot, uint8_t class, size_t bytes, mtr_tag tag)
{
    const size_t slot_bytes = mtr_heap.slot_bytes[class];
    if (slot_bytes <= 4 * MTR_GRANULE) {
        /* Overlapping stores cover the four commonest classes without a call. */
        const size_t inner = slot_bytes > 2 * MTR_GRANULE ? MTR_GRANULE : 0;
        memset(slot, 0, MTR_GRANULE);
        memset(slot + inner, 0, MTR_GRANULE);
        memset(slot + slot_bytes - MTR_GRANULE - inner, 0, MTR_GRANULE);
        memset(slot + slot_bytes - MTR_GRANULE, 0, MTR_GRANULE);
    } else {
        memset(slot, 0, bytes);
    }
    tag.small_bytes = (uint16_t)bytes;
    memcpy(slot + slot_bytes - sizeof tag, &tag, sizeof tag);
    /* Pairs with the acquire in mtr_block_claim, and with a scan's stopping of this thread. */
    atomic_store_explicit(mtr_class_byte((uintptr_t)slot), class, memory_order_release);
    return slot;
}

/* Takes a block out of the live set, and returns its byte: 0 if there was no such block. */
MTR_INLINE uint8_t mtr_block_claim(const void *start)
{
    const uintptr_t address = (uintptr_t)start;
    if (MTR_UNLIKELY(!mtr_heap_has(address) || address % MTR_GRANULE))
        return 0;
    return atomic_exchange_explicit(mtr_class_byte(address), 0, memory_order_acquire);
}

#endif
