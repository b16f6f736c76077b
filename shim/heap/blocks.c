#include "heap/blocks.h"

#include "base/line.h"
#include "base/memory.h"
#include "base/rules.h"
#include "common/findings.h"

#include <emmintrin.h>
#include <errno.h>
#include <sys/mman.h>
#include <unistd.h>

/* Below this, writing zeros is cheaper than asking which pages need them. */
#define PLAIN_ZEROING_LIMIT (128 * MTR_KIB)
#define HUGE_REQUEST (1024 * MTR_MIB)

/* For a page where a large block starts, `extent` is its size. For its later pages, it is the
 * distance back to the start. No two large slots share a page. Entries outlive their blocks, so a
 * reader checks the class byte. */
typedef struct page_entry {
    uint64_t extent;
    mtr_tag tag;
} page_entry;
_Static_assert(sizeof(page_entry) == MTR_PAGE / 256, "the pages zone is a 256th of the heap");

mtr_heap_state mtr_heap;
static MTR_THREAD_LOCAL mtr_tag_reader *tag_reader;

static page_entry *page_entry_of(uintptr_t address)
{
    page_entry *const entries = (void *)mtr_space.pages.start;
    return entries + (address - (uintptr_t)mtr_space.heap.start) / MTR_PAGE;
}

/* The first call comes before the process can have a second thread, since starting one allocates.
 */
void mtr_heap_start(void)
{
    if (mtr_space.whole.end)
        return;
    const int saved_errno = errno;
    if (!mtr_space_reserve() || !mtr_je_nallocx(1, 0)) {
        mtr_say(STDERR_FILENO, "cannot reserve address space for the heap; raise ulimit -v");
        _exit(MTR_EXIT_FAILED);
    }
    uint8_t class = 0;
    for (size_t granules = 1; granules < sizeof mtr_heap.class_of; granules++) {
        if (granules * MTR_GRANULE > mtr_heap.slot_bytes[class])
            mtr_heap.slot_bytes[++class] = (uint16_t)mtr_je_nallocx(granules * MTR_GRANULE, 0);
        mtr_heap.class_of[granules] = class;
    }
    mtr_heap.small_limit = MTR_LARGEST_SMALL_SLOT - sizeof(mtr_tag) + 1;
    errno = saved_errno;
}

/* Zeroes without making any page resident that was not. */
static void zero_lazily(char *start, size_t bytes)
{
    if (bytes < PLAIN_ZEROING_LIMIT) {
        memset(start, 0, bytes);
        return;
    }
    const int saved_errno = errno;
    const size_t lead = -(uintptr_t)start % MTR_PAGE;
    memset(start, 0, lead);
    char *at = start + lead;
    for (size_t pages = (bytes - lead) / MTR_PAGE; pages;) {
        unsigned char resident[512];
        const size_t batch = pages < sizeof resident ? pages : sizeof resident;
        if (mincore(at, batch * MTR_PAGE, resident) != 0)
            memset(resident, 1, batch);
        for (size_t first = 0, end = 0; first < batch; first = end) {
            while (end < batch && (resident[end] & 1) == (resident[first] & 1))
                end++;
            /* A page that is not resident may be in swap. */
            if (resident[first] & 1)
                memset(at + first * MTR_PAGE, 0, (end - first) * MTR_PAGE);
            else
                mtr_memory_discard(at + first * MTR_PAGE, (end - first) * MTR_PAGE);
        }
        at += batch * MTR_PAGE;
        pages -= batch;
    }
    memset(at, 0, (size_t)(start + bytes - at));
    errno = saved_errno;
}

/* The reservation escapes the kernel's overcommit check, which makes glibc refuse absurd sizes. */
static bool kernel_would_grant(size_t bytes)
{
    if (bytes < HUGE_REQUEST)
        return true;
    if (bytes >= mtr_space.heap.capacity)
        return false;
    if (mtr_address_space_cap() != UINT64_MAX)
        return true;
    const int saved_errno = errno;
    char *const trial =
        mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    errno = saved_errno;
    if (trial != MAP_FAILED)
        mtr_memory_unmap(trial, bytes);
    return trial != MAP_FAILED;
}

/* Zeroes and describes the part of a large block beyond its first `old_bytes`. */
static void extend_large(char *start, size_t old_bytes, size_t bytes, mtr_tag tag)
{
    page_entry *const first = page_entry_of((uintptr_t)start);
    if (bytes > old_bytes)
        zero_lazily(start + old_bytes, bytes - old_bytes);
    const size_t lead = (uintptr_t)start % MTR_PAGE;
    for (size_t page = (lead + old_bytes) / MTR_PAGE; page * MTR_PAGE < lead + bytes; page++)
        if (page)
            first[page].extent = page * MTR_PAGE - lead;
    atomic_signal_fence(memory_order_release);
    *first = (page_entry){bytes, tag};
}

void *mtr_block_allocate(size_t bytes, size_t alignment, mtr_tag tag)
{
    mtr_heap_start();
    if (alignment >= mtr_space.heap.capacity || !kernel_would_grant(bytes))
        return NULL;
    const int flags = __builtin_ctzl(alignment > MTR_GRANULE ? alignment : MTR_GRANULE);
    const size_t slot_bytes = mtr_je_nallocx(bytes + sizeof tag, flags);
    char *const slot = slot_bytes ? mtr_je_mallocx(slot_bytes, flags) : NULL;
    if (!slot)
        return NULL;
    if (slot_bytes <= MTR_LARGEST_SMALL_SLOT)
        return mtr_block_publish_small(slot, mtr_small_class(slot_bytes - sizeof tag), bytes, tag);
    extend_large(slot, 0, bytes, tag);
    atomic_store_explicit(mtr_class_byte((uintptr_t)slot), MTR_CLASS_LARGE, memory_order_release);
    return slot;
}

static uint8_t class_at(uintptr_t start)
{
    return atomic_load_explicit(mtr_class_byte(start), memory_order_acquire) & MTR_CLASS_MASK;
}

static mtr_tag *tag_of(uintptr_t start, uint8_t class)
{
    if (class == MTR_CLASS_LARGE)
        return &page_entry_of(start)->tag;
    return (mtr_tag *)(start + mtr_heap.slot_bytes[class] - sizeof(mtr_tag));
}

bool mtr_block_resize(const mtr_block *block, size_t bytes, mtr_tag tag)
{
    char *const start = (char *)block->start;
    const uint8_t class = class_at(block->start);
    if (class != MTR_CLASS_LARGE) {
        if (bytes >= mtr_heap.small_limit || mtr_small_class(bytes) != class)
            return false;
        if (bytes > block->bytes)
            memset(start + block->bytes, 0, bytes - block->bytes);
        tag.small_bytes = (uint16_t)bytes;
        atomic_signal_fence(memory_order_release);
        *tag_of(block->start, class) = tag;
        return true;
    }
    if (bytes < mtr_heap.small_limit || !kernel_would_grant(bytes))
        return false;
    /* The block never claims more than its slot, even for a moment. */
    if (bytes <= block->bytes)
        extend_large(start, block->bytes, bytes, tag);
    if (mtr_je_xallocx(start, bytes + sizeof tag, 0, 0) < bytes + sizeof tag)
        return false;
    if (bytes <= block->bytes)
        return true;
    extend_large(start, block->bytes, bytes, tag);
    /* A live check looks for pointers only into the pages that a block had when it was flagged.
     * Pairs with the flagging: either the check sees the new size, or this sees the flag. */
    atomic_thread_fence(memory_order_seq_cst);
    if (!MTR_RULE(SUSPECTS_DO_NOT_GROW) || !mtr_block_is_flagged(block->start))
        return true;
    extend_large(start, bytes, block->bytes, block->tag);
    return false;
}

void mtr_block_release(void *start, uint8_t class)
{
    class &= MTR_CLASS_MASK;
    if (class == MTR_CLASS_LARGE)
        mtr_je_dallocx(start, 0);
    else
        mtr_je_sdallocx(start, mtr_heap.slot_bytes[class], 0);
}

bool mtr_block_at(uintptr_t start, mtr_block *block)
{
    const uint8_t class = mtr_heap_has(start) && start % MTR_GRANULE == 0 ? class_at(start) : 0;
    if (!class)
        return false;
    block->start = start;
    if (class == MTR_CLASS_LARGE) {
        block->bytes = page_entry_of(start)->extent;
        block->tag = page_entry_of(start)->tag;
        /* Under a live check, the block may have been freed, and the entry be another's. */
        atomic_thread_fence(memory_order_acquire);
        return class_at(start) == MTR_CLASS_LARGE;
    }
    if (MTR_UNLIKELY(tag_reader))
        tag_reader((uintptr_t)tag_of(start, class), &block->tag);
    else
        block->tag = *tag_of(start, class);
    /* A program that writes past its block may have spoilt the tag. */
    const size_t room = mtr_heap.slot_bytes[class] - sizeof(mtr_tag);
    block->bytes = block->tag.small_bytes < room ? block->tag.small_bytes : room;
    return true;
}

static bool block_spans(uintptr_t start, uintptr_t address, mtr_block *block)
{
    return mtr_block_at(start, block) && (address == start || address - start < block->bytes);
}

/* The class bytes of eight granules. A reader looks at a byte again before it trusts it. */
static uint64_t class_word(size_t granule)
{
    uint64_t word;
    memcpy(&word, mtr_space.starts.start + granule / 8 * 8, sizeof word);
    return word;
}

bool mtr_block_containing(uintptr_t address, mtr_block *block)
{
    if (!mtr_heap_has(address))
        return false;
    const uintptr_t heap = (uintptr_t)mtr_space.heap.start;
    const size_t granule = mtr_granule_of(address);
    size_t group = granule / 8 * 8;
    uint64_t word = class_word(group) & UINT64_MAX >> (7 - granule % 8) * 8;
    /* Most blocks are tiny, so look one word further before asking whether this one is large. */
    if (!word && group)
        word = class_word(group -= 8);
    if (!word) {
        const uintptr_t page = address - address % MTR_PAGE;
        if (block_spans(page - page_entry_of(address)->extent, address, block))
            return true;
        while (!word && group && (granule - group) * MTR_GRANULE < MTR_LARGEST_SMALL_SLOT)
            word = class_word(group -= 8);
    }
    return word && block_spans(heap + (group + 7 - (size_t)__builtin_clzl(word) / 8) * MTR_GRANULE,
                               address, block);
}

/* A bit for each of 64 granules whose byte has any of `bits`. */
static uint64_t granules_with(size_t first, uint8_t bits)
{
    const __m128i *const bytes = (const void *)(mtr_space.starts.start + first);
    uint64_t without = 0;
    for (size_t i = 0; i < 4; i++) {
        const __m128i chosen = _mm_and_si128(bytes[i], _mm_set1_epi8((char)bits));
        without |= (uint64_t)_mm_movemask_epi8(_mm_cmpeq_epi8(chosen, _mm_setzero_si128()))
                   << 16 * i;
    }
    return ~without;
}

bool mtr_block_find(size_t *cursor, size_t end, uint8_t flags, const uint64_t *marks,
                    mtr_block *block)
{
    while (*cursor < end) {
        const size_t first = *cursor / 64 * 64;
        uint64_t found = flags ? granules_with(first, flags) : 0;
        if (marks)
            found |= granules_with(first, MTR_CLASS_MASK) & ~marks[first / 64];
        found &= UINT64_MAX << *cursor % 64;
        *cursor = first + (found ? (size_t)__builtin_ctzl(found) + 1 : 64);
        if (found && *cursor <= end &&
            mtr_block_at((uintptr_t)mtr_space.heap.start + (*cursor - 1) * MTR_GRANULE, block))
            return true;
    }
    *cursor = end;
    return false;
}

void mtr_block_ignore(const mtr_block *block)
{
    tag_of(block->start, class_at(block->start))->ignored = true;
    /* As for a block that grows. */
    atomic_thread_fence(memory_order_seq_cst);
    if (mtr_block_is_flagged(block->start))
        atomic_fetch_add(&mtr_heap.flagged_then_ignored, 1);
}

bool mtr_block_watch(uintptr_t start)
{
    mtr_block block;
    if (!mtr_block_at(start, &block))
        return false;
    atomic_fetch_or(mtr_class_byte(start), MTR_CLASS_WATCHED);
    return true;
}

void mtr_heap_read_tags_with(mtr_tag_reader *reader)
{
    tag_reader = reader;
}
