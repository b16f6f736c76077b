/* The allocation slow path. */
#ifndef MTR_ALLOCATE_H
#define MTR_ALLOCATE_H

#include "heap/heap.h"

/* An allocation that the pacer must hear of. */
typedef struct mtr_request {
    const metro_type *type;
    size_t size;
    size_t alignment;
    uint32_t size_class;
    uint64_t page_count; /* may be far more than any heap has */
} mtr_request;

/* Each returns the object, held, or NULL with errno. */
void *mtr_allocate(const metro_type *type, size_t size, size_t alignment);
void *mtr_allocate_in_class(const metro_type *type, size_t size, uint32_t size_class);

/* Refuses at once an allocation that will need more than `bytes` in all. True if it may fit. */
bool mtr_could_fit(uint64_t bytes);

/* One try, which never waits, and leaves `keep_free` bytes of free pages. The heap is running, and
 * page_count is within it. */
void *mtr_request_try(const mtr_request *request, uint64_t keep_free);

/* The one hook into the pacer, which defines it. It starts the heap if need be, calls
 * mtr_request_try when and as often as the schedule allows, and sets errno if that fails. With no
 * type, it only checks that the heap could ever hold page_count pages, and returns non-null. */
void *mtr_pace_request(const mtr_request *request);

#endif
