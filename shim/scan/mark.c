/* Depth-first marking with an explicit stack of spans. A block is marked before it is pushed, so
 * each is scanned once. The marks are a bitmap apart from the heap, which the scan never writes.
 *
 * Following a pointer misses the cache several times. So each waits in a short queue while what it
 * needs is prefetched, and the misses of different pointers overlap. */
#include "scan/mark.h"

#define QUEUE_LENGTH 16

static uintptr_t queue[QUEUE_LENGTH]; /* 0 for an empty place */
static size_t queue_next;
static uint64_t *marks; /* a bit for each granule */
static mtr_vector pending;
static bool overflowed;

bool mtr_mark_begin(void)
{
    pending = (mtr_vector){.zone = &mtr_space.scratch};
    overflowed = false;
    memset(queue, 0, sizeof queue);
    marks = mtr_zone_take(&mtr_space.scratch, mtr_space.heap.used / MTR_GRANULE / 8 + 8);
    return marks != NULL;
}

void mtr_mark_add_root(mtr_span span)
{
    overflowed |= !mtr_vector_push(&pending, &span, sizeof span);
}

static bool is_marked(uintptr_t address)
{
    const size_t granule = mtr_granule_of(address);
    return marks[granule / 64] >> granule % 64 & 1;
}

bool mtr_mark_has(const mtr_block *block)
{
    return is_marked(block->start);
}

void mtr_mark_block(const mtr_block *block, bool follow)
{
    if (mtr_mark_has(block))
        return;
    const size_t granule = mtr_granule_of(block->start);
    marks[granule / 64] |= UINT64_C(1) << granule % 64;
    if (follow && block->bytes >= sizeof(uintptr_t))
        mtr_mark_add_root(mtr_span_of_block(block));
}

/* Queues `address`, and follows the oldest. */
static void shift_queue(uintptr_t address)
{
    const uintptr_t oldest = queue[queue_next];
    queue[queue_next] = address;
    queue_next = (queue_next + 1) % QUEUE_LENGTH;
    mtr_block block;
    /* Most pointers lead to the start of a block, and the bit spares a look at its tag. */
    if (oldest && !is_marked(oldest) && mtr_block_containing(oldest, &block))
        mtr_mark_block(&block, true);
}

static void mark_words(const uintptr_t *words, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        const uintptr_t address = words[i] & MTR_ADDRESS_MASK;
        if (!mtr_heap_has(address))
            continue;
        __builtin_prefetch(&marks[mtr_granule_of(address) / 64]);
        __builtin_prefetch(mtr_space.starts.start + mtr_granule_of(address));
        __builtin_prefetch((const char *)address);
        __builtin_prefetch((const char *)address + 64);
        shift_queue(address);
    }
}

/* Whether anything is left to scan. Looks no further into the queue than it must. */
static bool refill(void)
{
    for (size_t i = 0; !pending.count && i < QUEUE_LENGTH; i++)
        shift_queue(0);
    return pending.count != 0;
}

bool mtr_mark_step(size_t budget_bytes)
{
    for (size_t done = 0; done < budget_bytes && refill();) {
        mtr_span *const top = (mtr_span *)pending.items + pending.count - 1;
        mtr_span slice = *top;
        const uintptr_t cut = (slice.range.start + budget_bytes + MTR_PAGE) & ~(MTR_PAGE - 1);
        if (cut < slice.range.end)
            top->range.start = slice.range.end = cut;
        else
            pending.count--;
        mtr_span_read(slice, mark_words);
        done += slice.range.end - slice.range.start;
    }
    return refill();
}

bool mtr_mark_is_sound(void)
{
    return !overflowed;
}
