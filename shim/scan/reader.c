/* /proc/self/mem gives an error where a load would raise a signal, and reads even pages that the
 * program has protected, which may well hold the only pointer to a block. Small blocks are read
 * directly, unless the program has changed the mappings around them. */
#include "scan/reader.h"

#include "base/memory.h"
#include "scan/mappings.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#define COPY_BYTES (64 * MTR_KIB)
#define BATCH_PAGES 512

/* The bits of an entry in /proc/self/pagemap. */
#define PAGE_PRESENT (UINT64_C(1) << 63)
#define PAGE_SWAPPED (UINT64_C(1) << 62)
#define PAGE_OF_FILE (UINT64_C(1) << 61)

static int memory_fd;
static int pagemap_fd;
static uintptr_t *copy_buffer;
static const mtr_vector *known_mappings;
static mtr_range altered; /* covers each part of the heap that is not plain memory */

bool mtr_peek(uintptr_t address, void *copy, size_t bytes)
{
    return pread(memory_fd, copy, bytes, (off_t)address) == (ssize_t)bytes;
}

static bool is_plain(mtr_range range)
{
    if (range.end <= altered.start || range.start >= altered.end)
        return true;
    const mtr_mapping *const mapping = mtr_mapping_containing(known_mappings, range.start);
    return mapping && mapping->is_plain && range.end <= mapping->range.end;
}

static void read_tag(uintptr_t address, mtr_tag *tag)
{
    if (is_plain((mtr_range){address, address + sizeof *tag}))
        *tag = *(const mtr_tag *)address;
    else if (!mtr_peek(address, tag, sizeof *tag))
        *tag = (mtr_tag){0};
}

static void find_altered(const mtr_vector *mappings)
{
    const mtr_mapping *const all = mappings->items;
    const uintptr_t end = (uintptr_t)mtr_space.heap.start + mtr_space.heap.used;
    uintptr_t plain_to = (uintptr_t)mtr_space.heap.start;
    altered = (mtr_range){0, 0};
    for (size_t i = 0; i <= mappings->count && plain_to < end; i++) {
        const mtr_range next = i < mappings->count ? all[i].range : (mtr_range){end, end};
        if (i < mappings->count && (!all[i].is_plain || next.end <= plain_to))
            continue;
        if (next.start > plain_to)
            altered = (mtr_range){altered.end ? altered.start : plain_to, next.start};
        plain_to = next.end;
    }
}

int mtr_reader_open(const mtr_vector *mappings)
{
    if (!(copy_buffer = mtr_zone_take(&mtr_space.scratch, COPY_BYTES)))
        return ENOMEM;
    if ((memory_fd = open("/proc/self/mem", O_RDONLY)) < 0)
        return errno;
    const uintptr_t known = (uintptr_t)&memory_fd;
    if (!mtr_peek(known, copy_buffer, 1))
        return errno;
    /* Without this, every page is read. */
    pagemap_fd = open("/proc/self/pagemap", O_RDONLY);
    known_mappings = mappings;
    find_altered(mappings);
    mtr_heap_read_tags_with(altered.end ? read_tag : NULL);
    return 0;
}

void mtr_reader_forget(void)
{
    mtr_heap_read_tags_with(NULL);
}

mtr_span mtr_span_of_block(const mtr_block *block)
{
    const mtr_range range = {block->start, block->start + block->bytes};
    if (!is_plain(range))
        return (mtr_span){range, MTR_ACCESS_ANY};
    return (mtr_span){range, block->bytes > COPY_BYTES ? MTR_ACCESS_WRITTEN : MTR_ACCESS_DIRECT};
}

static void read_through_kernel(uintptr_t at, uintptr_t end, mtr_word_visitor *visit)
{
    while (at < end) {
        const size_t wanted = end - at < COPY_BYTES ? end - at : COPY_BYTES;
        const ssize_t got = pread(memory_fd, copy_buffer, wanted, (off_t)at);
        if (got > 0)
            visit(copy_buffer, (size_t)got / sizeof *copy_buffer);
        at += got > 0 ? (size_t)got : MTR_PAGE - at % MTR_PAGE;
    }
}

/* Sets the low bit for each page that is worth reading, or for all if the kernel will not say. */
static void choose_pages(uintptr_t first, size_t count, mtr_access access, unsigned char *chosen)
{
    uint64_t entries[BATCH_PAGES];
    const size_t bytes = count * sizeof *entries;
    if (access == MTR_ACCESS_RESIDENT && mincore((char *)first, count * MTR_PAGE, chosen) == 0)
        return;
    memset(chosen, 1, count);
    if (access == MTR_ACCESS_WRITTEN &&
        pread(pagemap_fd, entries, bytes, (off_t)(first / MTR_PAGE * sizeof *entries)) ==
            (ssize_t)bytes)
        for (size_t i = 0; i < count; i++)
            chosen[i] =
                (entries[i] & (PAGE_PRESENT | PAGE_SWAPPED)) && !(entries[i] & PAGE_OF_FILE);
}

void mtr_span_read(mtr_span span, mtr_word_visitor *visit)
{
    const uintptr_t start = mtr_round_up(span.range.start, sizeof(uintptr_t));
    const uintptr_t end = span.range.end - span.range.end % sizeof(uintptr_t);
    if (start >= end)
        return;
    if (span.access == MTR_ACCESS_DIRECT) {
        visit((const uintptr_t *)start, (end - start) / sizeof(uintptr_t));
        return;
    }
    for (uintptr_t page = start - start % MTR_PAGE; page < end; page += BATCH_PAGES * MTR_PAGE) {
        unsigned char chosen[BATCH_PAGES];
        const size_t left = (end - page + MTR_PAGE - 1) / MTR_PAGE;
        const size_t count = left < BATCH_PAGES ? left : BATCH_PAGES;
        choose_pages(page, count, span.access, chosen);
        for (size_t first = 0; first < count; first++) {
            size_t last = first;
            while (last < count && chosen[last] & 1)
                last++;
            const uintptr_t from = page + first * MTR_PAGE;
            const uintptr_t to = page + last * MTR_PAGE;
            read_through_kernel(from > start ? from : start, to < end ? to : end, visit);
            first = last;
        }
    }
}
