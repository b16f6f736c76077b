/* Address space and memory from the kernel. */
#ifndef MTR_MEMORY_H
#define MTR_MEMORY_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define MTR_KIB ((size_t)1 << 10)
#define MTR_MIB ((size_t)1 << 20)

size_t mtr_system_page_size(void);

static inline size_t mtr_round_up(size_t size, size_t unit)
{
    return (size + unit - 1) / unit * unit;
}

/* Inaccessible address space, which costs no memory even under mlockall. NULL on failure. */
char *mtr_memory_reserve(size_t size);

/* Makes reserved space usable, rounded outwards to whole pages. It starts as zero. */
bool mtr_memory_open(void *start, size_t size);

/* Reserves and opens. NULL on failure. */
void *mtr_memory_map(size_t size);

/* Zeroes a range, by giving its whole pages back to the system. */
void mtr_memory_discard(void *start, size_t size);

/* Whether the kernel may use huge pages there. It may not unless told so. */
void mtr_memory_allow_huge(void *start, size_t size, bool allow);

/* Makes every page resident. */
void mtr_memory_touch(void *start, size_t size);

void mtr_memory_unmap(void *start, size_t size);

/* RLIMIT_AS, or UINT64_MAX. */
uint64_t mtr_address_space_cap(void);

#endif
