/* What the compared workloads share. Each is written for Metro, and compare/stand-in/metro.h runs
 * it on the peers. It also releases every object, which only malloc's build compiles in. */
#ifndef BENCH_WORKLOAD_H
#define BENCH_WORKLOAD_H

#include "../measure.h"

#include <metro.h>
#include <stdlib.h>

#ifdef STAND_IN_FREES
#define MUST_FREE true
#else
#define MUST_FREE false
#endif

static inline void release(void *object)
{
    if (MUST_FREE)
        free(object);
}

/* `object`, which was just allocated. */
static inline void *needed(void *object)
{
    if (!object)
        give_up("out of memory");
    return object;
}

/* Adds to a digest of what a workload read, which must be the same on every memory manager. */
static inline uint64_t digest(uint64_t so_far, uint64_t value)
{
    return so_far * 1000003 + value;
}

#endif
