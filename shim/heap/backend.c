#include "heap/backend.h"

#include "base/memory.h"
#include "base/space.h"

#include <errno.h>
#include <sys/mman.h>

/* The heap zone cannot take address space back. By default jemalloc takes fresh pages rather than
 * split a large free extent for a small slab, which can nearly double the peak. */
const char *mtr_je_malloc_conf = "retain:true,lg_extent_max_active_fit:64";

/* jemalloc goes on after many of these fail, and free must leave errno alone. */
void *mtr_backend_mmap(void *address, size_t bytes, int protection, int flags, int fd, off_t offset)
{
    const int saved_errno = errno;
    void *result = MAP_FAILED;
    if (flags & MAP_FIXED) {
        result = mmap(address, bytes, protection, flags, fd, offset);
    } else if (!address) {
        mtr_zone *const heap = &mtr_space.heap;
        size_t used = atomic_load(&heap->used);
        bool fits;
        /* The side tables are ready before anyone can see the heap grow. */
        do
            fits = bytes <= heap->capacity - used &&
                   mtr_zone_open(&mtr_space.starts, (used + bytes) / 16) &&
                   mtr_zone_open(&mtr_space.pages, (used + bytes) / 256);
        while (fits && !atomic_compare_exchange_weak(&heap->used, &used, used + bytes));
        if (fits && mtr_memory_open(heap->start + used, bytes))
            result = heap->start + used;
    }
    errno = saved_errno;
    return result;
}

/* Called only to trim a fresh mapping to an alignment. */
int mtr_backend_munmap(void *address, size_t bytes)
{
    mtr_memory_discard(address, bytes);
    return 0;
}

int mtr_backend_madvise(void *address, size_t bytes, int advice)
{
    const int saved_errno = errno;
    const int result = madvise(address, bytes, advice);
    errno = saved_errno;
    return result;
}

/* Memory from here would lie outside the heap zone. */
void *mtr_backend_sbrk(intptr_t increment)
{
    (void)increment;
    return MAP_FAILED;
}

/* MALLOC_CONF is meant for the program's own jemalloc. */
char *mtr_backend_getenv(const char *name)
{
    (void)name;
    return NULL;
}
