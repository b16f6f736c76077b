/* The heap's address space, and the tables that describe it.
 *
 * The heap is an array of pages. A span is a run of pages that holds equal blocks, or one large
 * object. The page map leads from any page of a span to its first, whose number names the span. */
#ifndef MTR_HEAP_H
#define MTR_HEAP_H

#include "heap/pool.h"

#include <metro.h>

#define MTR_PAGE_SHIFT METRO_PAGE_SHIFT_
#define MTR_PAGE_SIZE ((size_t)1 << MTR_PAGE_SHIFT)
#define MTR_BITMAP_WORDS 16U /* a bit for each block of the smallest size */
#define MTR_CACHE_LINE 64

/* Classes from 2 up are those of metro_class_of_. */
#define MTR_CLASS_LARGE 0U
#define MTR_CLASS_ROOT 1U
#define MTR_ROOT_CELL_BYTES ((size_t)24)
#define MTR_CLASS_COUNT ((uint32_t)METRO_CLASS_COUNT_)
#define MTR_BLOCK_MAX ((size_t)128 << 10)

typedef enum mtr_span_state {
    MTR_SPAN_OWNED,     /* a thread allocates in it, unless its epoch is past */
    MTR_SPAN_FULL,      /* nobody allocates in it until it is swept */
    MTR_SPAN_AVAILABLE, /* whoever removes it from its class's set has it */
} mtr_span_state;

/* A free page's bitmaps are all zero. */
typedef struct mtr_span {
    /* Set before the span is published in the page map. */
    uint64_t reciprocal; /* 2^40 / block_size, rounded up; 0 for a large object */
    uint64_t block_size; /* bytes; for a large object, from its start to the end of its pages */
    const metro_type *large_type; /* a large object has no header */
    uint32_t large_offset;        /* bytes skipped to align it */
    uint32_t large_slack;         /* bytes from its end to the end of its pages */
    uint32_t page_count;
    uint16_t block_count;
    uint8_t size_class;

    /* Written by whoever has the span. */
    _Atomic uint8_t state;
    uint16_t live_count;
    uint8_t followers;      /* the next pages, which its thread took with it as spans like it */
    uint8_t streak;         /* the spans of its class that its thread had filled in that epoch */
    _Atomic uint64_t epoch; /* when a thread last took it */

    /* Written by the collector only. */
    _Atomic bool moving; /* its headers may say copying or forwarded */
    bool pinned;         /* a scope held one of its objects in this cycle */
    uint32_t next;       /* in the defragmenter's lists */
    _Alignas(MTR_CACHE_LINE) _Atomic uint64_t marked[MTR_BITMAP_WORDS];
    _Atomic uint64_t live[MTR_BITMAP_WORDS]; /* in use at the last sweep, or copied here since */

    _Atomic uint64_t grey[MTR_BITMAP_WORDS]; /* any thread sets, the collector clears */

    _Atomic uint64_t pins; /* see mutator/pin.h */

    /* Collector only: the ephemerons whose keys are here and not marked, in a tree and in a ring.
     */
    struct mtr_ephemeron *waiting;
    struct mtr_ephemeron *unsorted;
} mtr_span;

typedef struct mtr_heap_state {
    _Atomic bool is_running; /* set once all else is ready */

    /* Constant while the heap runs, and zero when it does not. */
    char *base;
    size_t size; /* bytes of address space */
    _Atomic uint32_t *page_map;
    uint16_t *block_sizes; /* as in metro_pages_; written by whoever takes the page */
    mtr_span *spans;       /* one for each page, of which a span uses its first */
    _Atomic uint8_t *group_has_spans;
    uint64_t limit_bytes;
    uint64_t capacity_bytes; /* the limit, less the tables that are always there */
    size_t table_bytes;
    size_t meter_bytes; /* a thread reports to the pacer after this much, if not only for a span */
    bool takes_ahead;   /* a busy thread may take several spans at once */
    bool prefaulted;
    bool locked;

    /* Collector only, before the handshake that turns the barriers on. */
    _Atomic uint64_t black_epoch;

    mtr_bitset available[MTR_CLASS_COUNT]; /* swept spans with free blocks */
    mtr_bitset grey_spans;
    mtr_bitset root_spans;
    mtr_bitset pin_spans;
    mtr_pool dirty; /* free and resident */
    mtr_pool clean; /* free, and zero because not resident */

    _Alignas(MTR_CACHE_LINE) _Atomic uint32_t open_groups; /* the rest is only reserved */
    metro_handle finalizer_queue;                          /* a root that needs no cell */
    mtr_counter resident_bytes;
    mtr_counter used_pages;
    mtr_counter span_table_bytes;
    mtr_counter available_bytes; /* free blocks in available spans */
    mtr_counter taken_pages;     /* this and the rest only grow */
    mtr_counter allocated_bytes;
    mtr_counter allocated_in_class[MTR_CLASS_COUNT];
} mtr_heap_state;

extern mtr_heap_state mtr_heap;

/* `outside_bytes` is what the collector keeps resident elsewhere, which counts against the limit.
 * Returns 0, or -1 with errno and a message. */
int mtr_heap_create(const metro_config *config, size_t outside_bytes);

/* Lets every thread use it. Without `inline_casts`, each cast takes its slow path. */
void mtr_heap_publish(bool inline_casts);

void mtr_heap_destroy(void);

/* The part of the tables that is counted against the limit, but is for addresses not yet in use. */
uint64_t mtr_heap_untouched_table_bytes(void);

static inline bool mtr_in_heap(uintptr_t address)
{
    return address - (uintptr_t)mtr_heap.base < mtr_heap.size;
}

/* The same, for a value from a thread that may not know yet that the heap is starting. */
static inline bool mtr_is_object(const void *value)
{
    return atomic_load_explicit(&mtr_heap.is_running, memory_order_acquire) &&
           mtr_in_heap((uintptr_t)value);
}

/* How far from its base the heap has ever been usable. */
static inline size_t mtr_heap_open_bytes(void)
{
    return atomic_load(&mtr_heap.open_groups) * MTR_PAGE_SIZE * MTR_GROUP_PAGES;
}

static inline char *mtr_page_start(uint32_t page)
{
    return mtr_heap.base + ((size_t)page << MTR_PAGE_SHIFT);
}

#endif
