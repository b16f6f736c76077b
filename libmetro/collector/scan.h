/* What mark.c, which finds objects to scan, shares with scan.c, which scans them. */
#ifndef MTR_SCAN_H
#define MTR_SCAN_H

#include "collector/mark.h"
#include "heap/heap.h"

#define MTR_STACK_ENTRIES 4096U
#define MTR_QUEUE_ENTRIES 16U
#define MTR_QUEUED_BYTES ((size_t)METRO_INLINE_BLOCK_MAX_)
#define MTR_REFERENCE_COST 8

/* An object of up to MTR_QUEUED_BYTES, with its block size; or any, with MTR_IN_SLICES and the
 * offset to go on from. */
typedef struct mtr_entry {
    char *object;
    size_t extent;
} mtr_entry;
#define MTR_IN_SLICES ((size_t)1 << 63)

/* Collector only. */
typedef struct mtr_marker_state {
    _Alignas(MTR_CACHE_LINE) size_t depth;
    mtr_mark_totals totals;
    mtr_entry stack[MTR_STACK_ENTRIES + 1]; /* the last is for the rest of an object in slices */
} mtr_marker_state;

/* Hidden, so that its address takes no register. */
extern __attribute__((visibility("hidden"))) mtr_marker_state mtr_marker;

/* Repoints a handle that was read as `address`, in the heap, and marks its object. */
void mtr_mark_handle(metro_handle *handle, uintptr_t address);

/* The same for a handle that is in no type's fields. It may be NULL, or lead anywhere. */
void mtr_mark_extra(metro_handle *handle);

size_t mtr_scan_footprint(void);
void mtr_scan_start(void);

/* Scans until the stack and its queue are empty, and returns what is left of the budget. */
int64_t mtr_scan_stack(int64_t budget);

#endif
