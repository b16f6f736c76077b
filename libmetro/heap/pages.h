/* Free pages, and the limit on how many are resident. Any thread may call these; none blocks. */
#ifndef MTR_PAGES_H
#define MTR_PAGES_H

#include "heap/heap.h"

/* Returns the first of `count` contiguous pages, or 0 if they do not fit with `keep_free` bytes to
 * spare. */
uint32_t mtr_pages_take(uint32_t count, uint64_t keep_free, bool *zeroed);

/* Faults in fresh pages with one call, which is cheaper than the faults. It may do nothing. */
void mtr_pages_populate(uint32_t first, uint32_t count);

void mtr_pages_give(uint32_t first, uint32_t count);

/* Returns up to `most` free pages to the system, and says how many. */
uint32_t mtr_pages_release(uint32_t most);

/* What could still be taken, whether or not it is resident. */
uint64_t mtr_pages_free_bytes(void);

/* Makes the whole limit resident, before the heap is used. 0, or -1 with errno and a message. */
int mtr_pages_prefault(bool lock, bool huge);

#endif
