/* What program threads and the collector thread tell each other. None of it takes a lock. */
#ifndef MTR_PACER_H
#define MTR_PACER_H

#include "base/event.h"
#include "heap/heap.h"

typedef struct mtr_pacer_state {
    metro_config config; /* constant while the heap runs */

    /* Program threads write these, and then raise `wake`. */
    _Alignas(MTR_CACHE_LINE) mtr_event wake;
    _Atomic bool triggered;             /* allocation has reached the trigger */
    _Atomic bool starved;               /* an allocation failed without waiting */
    _Atomic uint64_t wanted_pages;      /* by the threads that wait for memory */
    _Atomic uint64_t collections_asked; /* by metro_collect */
    _Atomic uint64_t last_served_cycle; /* cycles_started, when a waiting thread last got memory */
    _Atomic bool stopping;

    /* The collector writes these. */
    _Alignas(MTR_CACHE_LINE) _Atomic uint64_t trigger_free_bytes;
    _Atomic uint64_t trigger_allocated_bytes;
    _Atomic uint64_t cycles_started;
    _Atomic uint64_t exhausted_cycle; /* the last after which nothing more could be freed */
    _Atomic uint64_t collections_done;
    mtr_event memory_freed;
    mtr_event collection_done;

    /* Statistics, as in struct metro_stats. */
    _Alignas(MTR_CACHE_LINE) mtr_counter cycles;
    mtr_counter live_bytes;
    mtr_counter live_objects;
    mtr_counter moved_objects;
    mtr_counter copied_bytes;
    mtr_counter cancelled_moves;
    mtr_counter collector_ns;
    mtr_counter quanta;
    mtr_counter longest_quantum_ns;
    mtr_counter longest_step_ns;
    mtr_counter stalls;
    mtr_counter longest_stall_ns;
    mtr_counter failed_allocations;
} mtr_pacer_state;

extern mtr_pacer_state mtr_pacer;

#endif
