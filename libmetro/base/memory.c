#include "base/memory.h"

#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

size_t mtr_system_page_size(void)
{
    return (size_t)sysconf(_SC_PAGESIZE);
}

char *mtr_memory_reserve(size_t size)
{
    char *const start =
        mmap(NULL, size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (start == MAP_FAILED)
        return NULL;
    /* A huge page would make memory resident that the limit has not counted. */
    mtr_memory_allow_huge(start, size, false);
    const int saved_errno = errno;
    /* So would mlockall, as soon as a range is opened. */
    munlock(start, size);
    errno = saved_errno;
    return start;
}

bool mtr_memory_open(void *start, size_t size)
{
    const size_t lead = (uintptr_t)start % mtr_system_page_size();
    return mprotect((char *)start - lead, size + lead, PROT_READ | PROT_WRITE) == 0;
}

void *mtr_memory_map(size_t size)
{
    char *const start = mtr_memory_reserve(size);
    if (!start || mtr_memory_open(start, size))
        return start;
    mtr_memory_unmap(start, size);
    return NULL;
}

void mtr_memory_discard(void *start, size_t size)
{
    const int saved_errno = errno;
    const size_t page = mtr_system_page_size();
    const size_t lead = -(uintptr_t)start % page;
    char *const first = (char *)start + lead;
    const size_t whole = size > lead ? (size - lead) / page * page : 0;
    /* The kernel will not discard pages that are locked. */
    if (whole && (madvise(first, whole, MADV_DONTNEED) == 0 ||
                  (munlock(first, whole) == 0 && madvise(first, whole, MADV_DONTNEED) == 0))) {
        memset(start, 0, lead);
        memset(first + whole, 0, size - lead - whole);
    } else {
        memset(start, 0, size);
    }
    errno = saved_errno;
}

void mtr_memory_allow_huge(void *start, size_t size, bool allow)
{
    const int saved_errno = errno;
    madvise(start, size, allow ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
    errno = saved_errno;
}

void mtr_memory_touch(void *start, size_t size)
{
    volatile char *const bytes = start;
    const size_t page = mtr_system_page_size();
    for (size_t offset = 0; offset < size; offset += page) {
        const char value = bytes[offset];
        bytes[offset] = value;
    }
}

void mtr_memory_unmap(void *start, size_t size)
{
    const int saved_errno = errno;
    if (start)
        munmap(start, size);
    errno = saved_errno;
}

uint64_t mtr_address_space_cap(void)
{
    struct rlimit cap;
    if (getrlimit(RLIMIT_AS, &cap) != 0 || cap.rlim_cur == RLIM_INFINITY)
        return UINT64_MAX;
    return cap.rlim_cur;
}
