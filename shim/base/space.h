/* One reservation of address space holds the heap and all that the shim knows of it. So one
 * subtraction tells whether a word may point into the heap, and a scan that leaves out this one
 * range never mistakes jemalloc's tables, freed memory or the shim's records for roots. */
#ifndef MTR_SHIM_SPACE_H
#define MTR_SHIM_SPACE_H

#include "base/compiler.h"

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define MTR_PAGE ((size_t)4096)

typedef struct mtr_range {
    uintptr_t start;
    uintptr_t end;
} mtr_range;

/* A part of the reservation, handed out from its start. */
typedef struct mtr_zone {
    char *start;
    size_t capacity;
    _Atomic size_t used;
    _Atomic size_t opened; /* bytes that are accessible */
} mtr_zone;

typedef struct mtr_address_space {
    mtr_zone heap;    /* jemalloc's */
    mtr_zone starts;  /* a sixteenth of the heap's size; see heap/blocks.h */
    mtr_zone pages;   /* a 256th */
    mtr_zone tables;  /* never freed */
    mtr_zone scratch; /* emptied for each check */
    mtr_range whole;
} mtr_address_space;

extern MTR_INTERNAL mtr_address_space mtr_space;

bool mtr_space_reserve(void);

/* Zeroed, and aligned to 16 bytes. NULL when the zone is full. Takes no lock. */
void *mtr_zone_take(mtr_zone *zone, size_t bytes);

/* Makes the zone's first `bytes` accessible. */
bool mtr_zone_open(mtr_zone *zone, size_t bytes);

void mtr_zone_empty(mtr_zone *zone);

/* An array that grows within a zone. It starts as zero, but for `zone`. */
typedef struct mtr_vector {
    mtr_zone *zone;
    void *items;
    size_t count;
    size_t capacity;
} mtr_vector;

/* Appends a copy of `item`. False when the zone is full. */
bool mtr_vector_push(mtr_vector *vector, const void *item, size_t item_bytes);

MTR_INLINE mtr_range mtr_range_within(mtr_range range, mtr_range bounds)
{
    return (mtr_range){range.start > bounds.start ? range.start : bounds.start,
                       range.end < bounds.end ? range.end : bounds.end};
}

MTR_INLINE bool mtr_range_has(mtr_range range, uintptr_t address)
{
    return address - range.start < range.end - range.start;
}

#endif
