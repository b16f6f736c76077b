/* The definitions are here because Debian 12's headers are older than the interface. */
#include "live/pages.h"

#include "scan/reader.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/userfaultfd.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#define FEATURE_WP_UNPOPULATED (1 << 13)
#define FEATURE_WP_ASYNC (1 << 15)

#define IS_TRACKABLE (1U << 0)
#define IS_WRITTEN (1U << 1)
#define IS_FILE (1U << 2)
#define IS_PRESENT (1U << 3)
#define IS_SWAPPED (1U << 4)
#define SCAN_PROTECTS 1U

/* The kernel's struct pm_scan_arg. */
typedef struct scan_request {
    uint64_t size, flags;
    uint64_t start, end, walk_end;
    uint64_t runs, most_runs, most_pages;
    uint64_t inverted, all_of, any_of, returned;
} scan_request;

#define SCAN_PAGES _IOWR('f', 16, scan_request)

static int tracker;

int mtr_pages_find(mtr_range *range, uint32_t wanted, size_t most_pages,
                   mtr_page_run runs[MTR_MOST_RUNS])
{
    const uint64_t written = wanted & MTR_PAGES_WRITTEN ? IS_WRITTEN : 0;
    const uint64_t file = wanted & MTR_PAGES_OWN ? IS_FILE : 0;
    const uint64_t unwritten = wanted & MTR_PAGES_UNWRITTEN ? IS_WRITTEN : 0;
    const uint64_t trackable = wanted & MTR_PAGES_TRACKABLE ? IS_TRACKABLE : 0;
    /* The kernel has a faster loop for a request that names nothing but IS_WRITTEN. */
    scan_request request = {
        .size = sizeof request,
        .flags = wanted & MTR_PAGES_PROTECT ? SCAN_PROTECTS : 0,
        .start = range->start,
        .end = range->end,
        .runs = (uintptr_t)runs,
        .most_runs = MTR_MOST_RUNS,
        .most_pages = most_pages,
        .inverted = file | unwritten,
        .all_of = written | file | unwritten | trackable,
        .any_of = wanted & MTR_PAGES_IN_USE ? IS_PRESENT | IS_SWAPPED : 0,
        .returned = written,
    };
    const int count = ioctl(mtr_reader_pagemap(), SCAN_PAGES, &request);
    if (count >= 0)
        range->start = request.walk_end;
    return count;
}

static int count_runs(const char *page, uint32_t wanted)
{
    static mtr_page_run runs[MTR_MOST_RUNS];
    return mtr_pages_find(&(mtr_range){(uintptr_t)page, (uintptr_t)page + MTR_PAGE}, wanted, 1,
                          runs);
}

bool mtr_pages_can_be_found(void)
{
    return count_runs(mtr_space.scratch.start, MTR_PAGES_IN_USE) >= 0;
}

bool mtr_tracking_add(mtr_range range)
{
    struct uffdio_register request = {
        {range.start, range.end - range.start}, UFFDIO_REGISTER_MODE_WP, 0};
    return ioctl(tracker, UFFDIO_REGISTER, &request) == 0;
}

void mtr_tracking_remove(mtr_range range)
{
    ioctl(tracker, UFFDIO_UNREGISTER, &(struct uffdio_range){range.start, range.end - range.start});
}

bool mtr_tracking_has(uintptr_t start)
{
    return count_runs((const char *)start, MTR_PAGES_TRACKABLE) == 1;
}

bool mtr_tracking_lift(mtr_range range)
{
    struct uffdio_writeprotect request = {{range.start, range.end - range.start}, 0};
    return ioctl(tracker, UFFDIO_WRITEPROTECT, &request) == 0;
}

/* Some kernels leave a page looking protected after mremap has taken it out of tracking. */
static bool moved_pages_count_as_written(void)
{
    char *const first =
        mmap(NULL, 2 * MTR_PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (first == MAP_FAILED)
        return false;
    char *const second = first + MTR_PAGE;
    *(volatile char *)first = 1;
    const bool is_protected = mtr_tracking_add((mtr_range){(uintptr_t)first, (uintptr_t)second}) &&
                              count_runs(first, MTR_PAGES_WRITTEN | MTR_PAGES_PROTECT) == 1 &&
                              count_runs(first, MTR_PAGES_WRITTEN) == 0;
    const bool is_moved =
        mremap(first, MTR_PAGE, MTR_PAGE, MREMAP_MAYMOVE | MREMAP_FIXED, second) == second;
    const bool is_written = count_runs(second, MTR_PAGES_WRITTEN) == 1;
    /* Once it has moved, the first page's place may be the program's. */
    munmap(is_moved ? second : first, is_moved ? MTR_PAGE : 2 * MTR_PAGE);
    return is_protected && is_moved && is_written;
}

int mtr_tracking_open(void)
{
    /* Writes by the kernel are tracked even so, as no fault is ever sent to the descriptor. */
    tracker = (int)syscall(SYS_userfaultfd, O_CLOEXEC | UFFD_USER_MODE_ONLY);
    if (tracker < 0)
        return errno;
    struct uffdio_api features = {UFFD_API, FEATURE_WP_ASYNC | FEATURE_WP_UNPOPULATED, 0};
    if (ioctl(tracker, UFFDIO_API, &features) == 0 && moved_pages_count_as_written())
        return 0;
    close(tracker);
    return EOPNOTSUPP;
}
