/* /proc/self/mem gives an error where a load would raise a signal, and reads even pages that the
 * program has protected, which may well hold the only pointer to a block. Small blocks are read
 * directly, unless the program has changed the mappings around them. A running program may do so at
 * any time, so a load that faults is done again through the kernel. The helper has signal handlers
 * of its own. */
#include "scan/reader.h"

#include "base/memory.h"
#include "base/rules.h"
#include "scan/mappings.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/mman.h>
#include <ucontext.h>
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

/* Where a direct read goes on after a fault, for __builtin_longjmp; NULL outside of one. */
static void **volatile way_out;

/* One load and a return, so that the handler can stand in for it. */
MTR_INTERNAL uint64_t mtr_load_word(uintptr_t address);
__asm__(".pushsection .text\n"
        ".globl mtr_load_word\n"
        ".hidden mtr_load_word\n"
        "mtr_load_word: mov (%rdi), %rax\n"
        "    ret\n"
        ".popsection");
#define LOAD_INSTRUCTION_BYTES 3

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

static void recover(int signal_number, siginfo_t *details, void *context)
{
    (void)details;
    greg_t *const registers = ((ucontext_t *)context)->uc_mcontext.gregs;
    if (registers[REG_RIP] == (greg_t)mtr_load_word) {
        if (!mtr_peek((uintptr_t)registers[REG_RDI], &registers[REG_RAX], sizeof *registers))
            registers[REG_RAX] = 0;
        registers[REG_RIP] += LOAD_INSTRUCTION_BYTES;
    } else if (way_out && MTR_RULE(FAULTS_ARE_RETRIED)) {
        __builtin_longjmp(way_out, 1);
    } else {
        signal(signal_number, SIG_DFL);
    }
}

static void read_tag(uintptr_t address, mtr_tag *tag)
{
    const uint64_t word = mtr_load_word(address);
    memcpy(tag, &word, sizeof *tag);
}

static void find_altered(const mtr_vector *mappings)
{
    const mtr_mapping *const all = mappings->items;
    const uintptr_t end = (uintptr_t)mtr_space.heap.start + mtr_space.heap.used;
    uintptr_t plain_to = (uintptr_t)mtr_space.heap.start;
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
    altered = (mtr_range){0, 0};
    if (mappings)
        find_altered(mappings);

    const struct sigaction action = {.sa_sigaction = recover, .sa_flags = SA_SIGINFO | SA_NODEFER};
    sigset_t faults;
    sigemptyset(&faults);
    sigaddset(&faults, SIGSEGV);
    sigaddset(&faults, SIGBUS);
    sigaction(SIGSEGV, &action, NULL);
    sigaction(SIGBUS, &action, NULL);
    sigprocmask(SIG_UNBLOCK, &faults, NULL);
    way_out = NULL;
    mtr_heap_read_tags_with(read_tag);
    return 0;
}

int mtr_reader_pagemap(void)
{
    return pagemap_fd;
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
    return (mtr_span){range, block->bytes > COPY_BYTES ? MTR_ACCESS_MAPPED : MTR_ACCESS_DIRECT};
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
    const uint64_t unwanted = access == MTR_ACCESS_WRITTEN ? PAGE_OF_FILE : 0;
    if ((access == MTR_ACCESS_WRITTEN || access == MTR_ACCESS_MAPPED) &&
        pread(pagemap_fd, entries, bytes, (off_t)(first / MTR_PAGE * sizeof *entries)) ==
            (ssize_t)bytes)
        for (size_t i = 0; i < count; i++)
            chosen[i] = (entries[i] & (PAGE_PRESENT | PAGE_SWAPPED)) && !(entries[i] & unwanted);
}

static MTR_NOINLINE bool read_directly(uintptr_t start, uintptr_t end, mtr_word_visitor *visit)
{
    void *place[5];
    void **const outer = way_out;
    if (__builtin_setjmp(place)) {
        way_out = outer;
        return false;
    }
    way_out = place;
    visit((const uintptr_t *)start, (end - start) / sizeof(uintptr_t));
    way_out = outer;
    return true;
}

void mtr_span_read(mtr_span span, mtr_word_visitor *visit)
{
    const uintptr_t start = mtr_round_up(span.range.start, sizeof(uintptr_t));
    const uintptr_t end = span.range.end - span.range.end % sizeof(uintptr_t);
    if (start >= end)
        return;
    if (span.access == MTR_ACCESS_DIRECT && read_directly(start, end, visit))
        return;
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
