/* Asks the kernel which pages are in use, and which have been written: PAGEMAP_SCAN, and
 * userfaultfd's asynchronous write protection. Both came with Linux 6.7. */
#ifndef MTR_SHIM_PAGES_H
#define MTR_SHIM_PAGES_H

#include "base/space.h"

#define MTR_MOST_RUNS 512

/* What one page table maps. The kernel flushes the TLB once for each that it changes, and page by
 * page for a short range, so protecting less than this at a time costs far more. */
#define MTR_PAGE_TABLE_BYTES (512 * MTR_PAGE)

/* The kernel's struct page_region. */
typedef struct mtr_page_run {
    mtr_range range;
    uint64_t categories;
} mtr_page_run;

/* Which pages to find. */
enum {
    MTR_PAGES_IN_USE = 1,     /* in memory or in swap */
    MTR_PAGES_OWN = 2,        /* not a file's */
    MTR_PAGES_WRITTEN = 4,    /* since they were last protected, or never protected */
    MTR_PAGES_PROTECT = 8,    /* protect those found, as one act; pass over those that cannot be */
    MTR_PAGES_UNWRITTEN = 16, /* that look protected */
    MTR_PAGES_TRACKABLE = 32, /* in a mapping that a userfaultfd has */
};

/* Needs the reader to be open, as does all below. */
bool mtr_pages_can_be_found(void);

/* Fills `runs` with up to `most_pages`, and moves the range's start past what it has looked at.
 * Returns the number of runs, or -1 with errno. */
int mtr_pages_find(mtr_range *range, uint32_t wanted, size_t most_pages,
                   mtr_page_run runs[MTR_MOST_RUNS]);

/* Returns 0, or an errno value. Protection ends with the process that called this. */
int mtr_tracking_open(void);

/* Lets a range be protected. False if it cannot be, or another userfaultfd has it. */
bool mtr_tracking_add(mtr_range range);
void mtr_tracking_remove(mtr_range range);

/* Whether the mapping that starts there is one that can be protected. */
bool mtr_tracking_has(uintptr_t start);

/* Makes pages count as written. Unlike removing them, it splits no mapping. */
bool mtr_tracking_lift(mtr_range range);

#endif
