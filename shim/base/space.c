#include "base/space.h"

#include "base/counter.h"
#include "base/memory.h"

#include <errno.h>
#include <string.h>

#define GIB ((size_t)1 << 30)
#define LARGEST_HEAP (1024 * GIB)
#define SMALLEST_HEAP (16 * MTR_MIB)
#define OPENING_STEP (256 * MTR_KIB)

/* Half of a dead pointer often survives beside a 32-bit number or a short string. The heap starts
 * here within a 4 GiB window, so that no small number and no ASCII completes it to an address. */
#define HEAP_PHASE ((size_t)0x90000000)

mtr_address_space mtr_space;

static void carve(mtr_zone *zone, char **next, size_t bytes)
{
    zone->start = *next;
    zone->capacity = bytes;
    *next += bytes;
}

bool mtr_space_reserve(void)
{
    const uint64_t cap = mtr_address_space_cap();
    size_t heap = cap / 2 < LARGEST_HEAP ? cap / 2 : LARGEST_HEAP;
    for (; heap >= SMALLEST_HEAP; heap /= 2) {
        heap -= heap % SMALLEST_HEAP;
        const size_t leeway = heap >= 64 * GIB ? 4 * GIB : 0;
        const size_t total = leeway + heap + heap / 16 + heap / 256 + heap / 16 + heap / 4;
        char *next = mtr_memory_reserve(total);
        if (!next)
            continue;
        mtr_space.whole = (mtr_range){(uintptr_t)next, (uintptr_t)next + total};
        if (leeway)
            next += (HEAP_PHASE - (uintptr_t)next) % leeway;
        carve(&mtr_space.heap, &next, heap);
        carve(&mtr_space.starts, &next, heap / 16);
        carve(&mtr_space.pages, &next, heap / 256);
        carve(&mtr_space.tables, &next, heap / 16);
        carve(&mtr_space.scratch, &next, heap / 4);
        return true;
    }
    return false;
}

bool mtr_zone_open(mtr_zone *zone, size_t bytes)
{
    size_t opened = atomic_load(&zone->opened);
    if (bytes <= opened)
        return true;
    /* Racing threads open overlapping ranges, which is harmless. */
    size_t goal = mtr_round_up(bytes, OPENING_STEP);
    goal = goal < zone->capacity ? goal : zone->capacity;
    const int saved_errno = errno;
    const bool done = mtr_memory_open(zone->start + opened, goal - opened);
    errno = saved_errno;
    while (done && opened < goal && !atomic_compare_exchange_weak(&zone->opened, &opened, goal))
        continue;
    return done;
}

void *mtr_zone_take(mtr_zone *zone, size_t bytes)
{
    bytes = mtr_round_up(bytes, 16);
    size_t used = atomic_load(&zone->used);
    do {
        if (bytes > zone->capacity - used || !mtr_zone_open(zone, used + bytes))
            return NULL;
    } while (!atomic_compare_exchange_weak(&zone->used, &used, used + bytes));
    return zone->start + used;
}

void mtr_zone_empty(mtr_zone *zone)
{
    /* In slices, since the program's mmap may have to wait for each. */
    const size_t bytes = mtr_round_up(atomic_load(&zone->used), MTR_PAGE);
    for (size_t done = 0; done < bytes; done += MTR_MIB)
        mtr_memory_discard(zone->start + done, mtr_min(bytes - done, MTR_MIB));
    atomic_store(&zone->used, 0);
}

bool mtr_vector_push(mtr_vector *vector, const void *item, size_t item_bytes)
{
    if (vector->count == vector->capacity) {
        const size_t capacity = vector->capacity ? 2 * vector->capacity : 32;
        char *const items = mtr_zone_take(vector->zone, capacity * item_bytes);
        if (!items)
            return false;
        if (vector->count) {
            memcpy(items, vector->items, vector->count * item_bytes);
            mtr_memory_discard(vector->items, vector->count * item_bytes);
        }
        vector->items = items;
        vector->capacity = capacity;
    }
    memcpy((char *)vector->items + vector->count++ * item_bytes, item, item_bytes);
    return true;
}
