/* Depth-first marking with an explicit stack of spans. A block is marked before it is pushed, so
 * each is scanned once. The marks are a bitmap apart from the heap, which the scan never writes.
 *
 * Following a pointer misses the cache and the TLB several times. So pointers are followed in
 * batches, after a tight loop of prefetches in which their page walks overlap. */
#include "scan/mark.h"

#include "base/counter.h"
#include "base/rules.h"

#define BATCH_LENGTH 64

static uintptr_t batch[BATCH_LENGTH];
static size_t batch_count;
static size_t covered_bytes;
static uint64_t *marks; /* a bit for each granule */
static mtr_vector pending;
static bool overflowed;
static void (*observer)(const mtr_block *block);
static const uint8_t *wanted_pages; /* NULL for all */
static mtr_claim_function *claimer;
static const uint64_t *consulted; /* the marks, or the claimer's bits */

bool mtr_mark_begin(void (*observe)(const mtr_block *block))
{
    pending = (mtr_vector){.zone = &mtr_space.scratch};
    overflowed = false;
    observer = observe;
    mtr_mark_hand_over();
    covered_bytes = mtr_space.heap.used;
    marks = mtr_zone_take(&mtr_space.scratch, covered_bytes / MTR_GRANULE / 8 + 8);
    mtr_mark_narrow(NULL, NULL, marks);
    return marks != NULL;
}

void mtr_mark_narrow(const uint8_t *pages, mtr_claim_function *claim, const uint64_t *bits)
{
    consulted = bits;
    wanted_pages = pages;
    claimer = claim;
}

size_t mtr_mark_covered_bytes(void)
{
    return covered_bytes;
}

const uint64_t *mtr_marks(void)
{
    return marks;
}

void mtr_mark_hand_over(void)
{
    pending.count = 0;
    batch_count = 0;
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

static bool set_mark(const mtr_block *block)
{
    const size_t granule = mtr_granule_of(block->start);
    if (granule >= covered_bytes / MTR_GRANULE || mtr_mark_has(block))
        return false;
    marks[granule / 64] |= UINT64_C(1) << granule % 64;
    if (observer)
        observer(block);
    return true;
}

void mtr_mark_block(const mtr_block *block, bool follow)
{
    const bool is_news = claimer ? claimer(block) : set_mark(block);
    /* A block that is claimed counts as read from then on, so it must be. If it has grown since it
     * was looked up, the new part is in pages that will be read again. */
    if (is_news && (claimer ? MTR_RULE(CLEARED_BLOCKS_ARE_READ) : follow) &&
        block->bytes >= sizeof(uintptr_t))
        mtr_mark_add_root(mtr_span_of_block(block));
}

static void follow_batch(void)
{
    /* Most pointers lead to the start of a block, and its mark spares a look at the block. While
     * the program runs, though, the mark may be that of a block since freed. */
    size_t count = 0;
    for (size_t i = 0; i < batch_count; i++) {
        batch[count] = batch[i];
        count += claimer || !is_marked(batch[i]);
    }
    batch_count = 0;
    for (size_t i = 0; i < count; i++)
        __builtin_prefetch((const char *)batch[i]);
    for (size_t i = 0; i < count; i++) {
        __builtin_prefetch(mtr_space.starts.start + mtr_granule_of(batch[i]));
        __builtin_prefetch((const char *)batch[i] + 64);
        __builtin_prefetch((const char *)batch[i] + 128);
    }
    mtr_block block;
    for (size_t i = 0; i < count; i++)
        if (mtr_block_containing(batch[i], &block))
            mtr_mark_block(&block, true);
}

bool mtr_mark_wants(uintptr_t word)
{
    const size_t offset = (word & MTR_ADDRESS_MASK) - (uintptr_t)mtr_space.heap.start;
    return offset < covered_bytes && (!wanted_pages || wanted_pages[offset / MTR_PAGE]);
}

static void queue_words(const uintptr_t *words, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        const uintptr_t address = words[i] & MTR_ADDRESS_MASK;
        if (!mtr_mark_wants(address))
            continue;
        __builtin_prefetch(&consulted[mtr_granule_of(address) / 64]);
        batch[batch_count++] = address;
        if (batch_count == BATCH_LENGTH)
            follow_batch();
    }
}

size_t mtr_mark_skip_unwanted(const uintptr_t *words, size_t count)
{
    const uintptr_t heap = (uintptr_t)mtr_space.heap.start;
    const size_t page_count = covered_bytes / MTR_PAGE;
    const uint8_t *const pages = wanted_pages;
    size_t done = 0;
    /* No branch depends on a word, so that a page takes little longer than fetching it. */
    for (uint8_t wanted = 0; done + MTR_WORDS_AT_ONCE <= count; done += MTR_WORDS_AT_ONCE) {
#pragma GCC unroll 8
        for (size_t i = 0; i < MTR_WORDS_AT_ONCE; i++) {
            const uintptr_t offset = (words[done + i] - heap) & MTR_ADDRESS_MASK;
            wanted |= pages[mtr_min(offset / MTR_PAGE, page_count)];
        }
        if (wanted)
            break;
    }
    return done;
}

void mtr_mark_words(const uintptr_t *words, size_t count)
{
    if (!wanted_pages) {
        queue_words(words, count);
        return;
    }
    for (size_t i = 0; i < count; i += MTR_WORDS_AT_ONCE) {
        i += mtr_mark_skip_unwanted(words + i, count - i);
        queue_words(words + i, mtr_min(count - i, MTR_WORDS_AT_ONCE));
    }
}

/* Whether anything is left to scan. */
static bool refill(void)
{
    if (!pending.count)
        follow_batch();
    return pending.count != 0;
}

bool mtr_mark_has_work(void)
{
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
        mtr_span_read(slice, mtr_mark_words);
        done += slice.range.end - slice.range.start;
    }
    return refill();
}

bool mtr_mark_is_sound(void)
{
    return !overflowed;
}
