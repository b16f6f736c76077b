/* What program threads and the collector tell each other. None of it takes a lock.
 *
 * "The collector" is whichever thread has the turn (see turn.h): mostly the collector thread, but
 * also one that allocates under `work` or `proportional`, or that gives its spare time. */
#ifndef MTR_PACER_H
#define MTR_PACER_H

#include "base/event.h"
#include "heap/heap.h"

/* The pacer's only view of time, so that tests can run it on a fake one. */
typedef struct mtr_clock {
    uint64_t (*now_ns)(void);
    uint64_t (*thread_cpu_ns)(void);
    void (*wait)(mtr_event *event, uint32_t seen, uint64_t deadline_ns);
} mtr_clock;

extern mtr_clock mtr_pacer_clock;

typedef struct mtr_pacer_state {
    metro_config config; /* constant while the heap runs; `utilization` is only the first value */

    /* Program threads write these, and then raise `wake`. */
    _Alignas(MTR_CACHE_LINE) mtr_event wake;
    _Atomic double utilization;
    _Atomic bool at_checkpoint;         /* enough was allocated that the trigger needs a look */
    _Atomic bool start_asked;           /* by metro_collect_start */
    _Atomic bool help_asked;            /* by a real-time thread, which pays for nothing itself */
    _Atomic bool starved;               /* an allocation failed without waiting */
    _Atomic uint64_t wanted_pages;      /* by the threads that wait for memory */
    _Atomic uint64_t collections_asked; /* by metro_collect */
    _Atomic uint64_t last_served_cycle; /* cycles_started, when a waiting thread last got memory */
    _Atomic uint64_t paced_until_ns;    /* how far ahead of ns_per_byte allocation has got */
    _Atomic bool stopping;

    /* The queue of threads that wait for memory. */
    _Atomic uint64_t next_ticket;
    _Atomic uint64_t now_serving;
    _Atomic uint64_t head_pages;   /* what the first of them wants */
    _Atomic uint64_t passed_pages; /* taken ahead of it in this cycle */

    /* The collector writes these. */
    _Alignas(MTR_CACHE_LINE) _Atomic uint64_t checkpoint_bytes; /* of allocated_bytes */
    _Atomic uint64_t trigger_bytes;      /* of free pages and reusable blocks */
    _Atomic uint64_t trigger_page_bytes; /* of free pages alone */
    _Atomic bool is_due;                 /* the schedule must advance the cycle */
    _Atomic bool is_attended;            /* by the collector thread, whatever the schedule */
    _Atomic double ns_per_byte;          /* under pressure, the pace that allocation is held to */
    _Atomic double units_per_byte;       /* and under `work` or `proportional`, what it must pay */
    _Atomic double locality;
    _Atomic uint64_t room_bytes; /* M: the limit, or with none, the size that the heap aims for */
    _Atomic uint64_t cycles_started;
    _Atomic uint64_t exhausted_cycle; /* the last after which nothing more could be freed */
    _Atomic uint64_t collections_done;
    mtr_event memory_freed;
    mtr_event collection_done;
} mtr_pacer_state;

extern mtr_pacer_state mtr_pacer;

/* Whether allocating threads run the steps. */
static inline bool mtr_is_metered(void)
{
    return mtr_pacer.config.schedule >= METRO_SCHEDULE_WORK;
}

/* Sets a flag of the above, and wakes the collector thread if that is news. */
static inline void mtr_pacer_ask(_Atomic bool *flag)
{
    if (!atomic_load_explicit(flag, memory_order_relaxed) && !atomic_exchange(flag, true))
        mtr_event_raise(&mtr_pacer.wake);
}

#endif
