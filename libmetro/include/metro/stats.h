/* What metro_stats reports. Include <metro.h>, not this file. */
#ifndef METRO_STATS_H
#define METRO_STATS_H

#include <stdint.h>

/* Counts are since the heap started, and times are in nanoseconds. Each field is read on its own,
 * so two may be a moment apart. Fields are only ever added, at the end. */
struct metro_stats {
    uint64_t cycles;             /* completed */
    uint64_t heap_limit;         /* bytes; with no limit set, what the machine allows */
    uint64_t resident_bytes;     /* at most: pages and tables */
    uint64_t used_bytes;         /* pages that hold objects */
    uint64_t allocated_bytes;    /* handed to threads, a page's free blocks at a time */
    uint64_t failed_allocations; /* times that NULL was returned */
    uint64_t roots;
    uint64_t threads;         /* attached now */
    uint64_t uses_membarrier; /* 0 when the system refuses it, and every operation fences */

    /* The collector's work. */
    uint64_t traced_bytes;
    uint64_t copied_bytes;
    uint64_t moved_objects;
    uint64_t cancelled_moves; /* the object was held, or the program reached it first */
    uint64_t collector_ns;    /* the sum of the six below, on whichever thread */
    uint64_t handshake_ns;
    uint64_t roots_ns; /* scopes and registered roots */
    uint64_t mark_ns;
    uint64_t sweep_ns;
    uint64_t defragment_ns;
    uint64_t release_ns; /* giving memory back to the system */

    /* What that cost the program. */
    uint64_t quanta;             /* runs of the collector thread */
    uint64_t longest_quantum_ns; /* its time on a CPU */
    uint64_t longest_step_ns;    /* by the wall clock, so preemption counts */
    uint64_t stalls;             /* times that an allocation was slowed, or waited for memory */
    uint64_t assists;            /* times that one collected, under `work` or `proportional` */
    uint64_t longest_stall_ns;   /* of either kind */
    uint64_t breaches; /* stalls, and quanta that left a window over 0.01 short of `utilization` */
    double least_utilization;         /* of any window, by Metro's own account */
    double most_increments_per_block; /* in one assist, under `proportional` */

    /* A thread in a long borrow, or starved inside an operation, holds the collector up. */
    uint64_t holdup_ns;     /* so far, of one that is going on; else 0 */
    uint64_t holdup_thread; /* as from gettid */
    uint64_t longest_holdup_ns;
    uint64_t longest_holdup_thread;
    uint64_t longest_holdup_was_borrow;

    /* The heap as the last cycle found it. */
    uint64_t live_bytes;                  /* reachable blocks */
    uint64_t live_objects;                /* each root and each chunk of an array is one */
    uint64_t internal_fragmentation;      /* bytes at the ends of live blocks, headers aside */
    uint64_t page_internal_fragmentation; /* bytes at the ends of pages */
    uint64_t external_fragmentation;      /* free blocks that went unused for a whole cycle */
    uint64_t size_external_fragmentation; /* free blocks in the pages that threads were filling */
    uint64_t just_freed_bytes;            /* the other free blocks on pages in use */

    /* The model that sets the trigger: see docs/schedules.md. */
    double size_locality;           /* lambda: 1 when the sizes freed are the sizes allocated */
    double allocation_rate;         /* bytes a second, at its recent peak */
    double mean_object_bytes;       /* of live blocks */
    double pointer_density;         /* handles for each live object */
    double non_null_fraction;       /* of those handles */
    double root_cost_ns;            /* for each slot of a scope, or root */
    double mark_cost_ns;            /* for each object, handle and non-null handle */
    double sweep_cost_ns;           /* for each span */
    double copy_cost_ns;            /* for each byte moved */
    uint64_t predicted_cycle_ns;    /* T: the collector's work in the next cycle */
    uint64_t predicted_cycle_bytes; /* e: what will be allocated during it */
    uint64_t trigger_bytes;         /* a cycle starts when no more than this is free */
};

#endif
