/* The pacer's side of the allocation slow path, and the queue of threads that wait for memory.
 *
 * The queue is a ticket lock among program threads, which the collector never takes. The thread at
 * its head tries again whenever memory is freed. It gives up only after a whole cycle that began
 * when nobody could take memory ahead of it, and that left nothing to compact. */
#include "base/clock.h"
#include "heap/pages.h"
#include "mutator/allocate.h"
#include "pacer/assist.h"
#include "pacer/pacer.h"
#include "pacer/runtime.h"
#include "pacer/space.h"
#include "pacer/tracing.h"

#include <errno.h>

/* So that a turn wakes few threads but the one whose turn it is. */
#define TURN_EVENTS 64

/* Taking pages may also take a group's span descriptors. */
#define TABLE_PAGES 2

#define CYCLES_OF_PASSING 3
#define PASSING_SHARE 32

/* Mapping and zeroing an object of this many pages takes long enough to be traced as a stall. */
#define LEAST_TIMED_PAGES 16

static mtr_event turn_events[TURN_EVENTS];

static void await_turn(uint64_t ticket)
{
    mtr_event *const event = &turn_events[ticket % TURN_EVENTS];
    for (uint32_t seen = mtr_event_count(event); atomic_load(&mtr_pacer.now_serving) != ticket;
         seen = mtr_event_count(event))
        mtr_pacer_clock.wait(event, seen, MTR_NEVER);
}

/* Free pages may be contiguous only once resident ones and others are alike. */
static void *try_after_releasing(const mtr_request *request)
{
    if (mtr_pages_free_bytes() >= request->page_count * MTR_PAGE_SIZE + mtr_space_reserve())
        while (mtr_pages_release(MTR_GROUP_PAGES))
            continue;
    return mtr_request_try(request, mtr_space_reserve());
}

static void *wait_at_head(const mtr_request *request, uint64_t arrival_cycle)
{
    atomic_store(&mtr_pacer.head_pages, request->page_count);
    const uint64_t since = mtr_max(arrival_cycle, atomic_load(&mtr_pacer.last_served_cycle));
    for (;;) {
        const uint32_t seen = mtr_event_count(&mtr_pacer.memory_freed);
        const bool exhausted = atomic_load(&mtr_pacer.exhausted_cycle) > since;
        void *const object = mtr_request_try(request, mtr_space_reserve());
        if (object || exhausted)
            return object ? object : try_after_releasing(request);
        mtr_pacer_clock.wait(&mtr_pacer.memory_freed, seen, MTR_NEVER);
    }
}

static void *wait_in_line(const mtr_request *request)
{
    mtr_runtime_need_collector("an allocation that must wait for memory");
    const uint64_t start_ns = mtr_pacer_clock.now_ns();
    const uint64_t pages = request->page_count + TABLE_PAGES;
    const uint64_t ticket = atomic_fetch_add(&mtr_pacer.next_ticket, 1);
    const bool is_first = atomic_fetch_add(&mtr_pacer.wanted_pages, pages) == 0;
    const uint64_t arrival_cycle = atomic_load(&mtr_pacer.cycles_started);
    if (is_first)
        atomic_store(&mtr_pacer.last_served_cycle, arrival_cycle);
    mtr_event_raise(&mtr_pacer.wake);

    if (MTR_RULE(WAITERS_IN_ORDER))
        await_turn(ticket);
    void *const object = wait_at_head(request, arrival_cycle);
    if (object)
        atomic_store(&mtr_pacer.last_served_cycle, atomic_load(&mtr_pacer.cycles_started));
    atomic_store(&mtr_pacer.head_pages, 0);
    atomic_fetch_sub(&mtr_pacer.wanted_pages, pages);
    mtr_event_raise(&turn_events[(atomic_fetch_add(&mtr_pacer.now_serving, 1) + 1) % TURN_EVENTS]);
    mtr_stats_stall(MTR_STALL_NO_MEMORY, start_ns, mtr_pacer_clock.now_ns());
    return object;
}

/* A large request may be hopeless, so it holds up small ones only if its first cycles show that
 * they are in its way. They get a little of the heap until then. */
static bool may_pass_large_head(const mtr_request *request)
{
    return request->size_class != MTR_CLASS_LARGE && MTR_RULE(SMALL_PASSES_LARGE) &&
           atomic_load(&mtr_pacer.head_pages) >= MTR_GROUP_PAGES &&
           atomic_load(&mtr_pacer.cycles_started) - atomic_load(&mtr_pacer.last_served_cycle) <=
               CYCLES_OF_PASSING &&
           atomic_fetch_add(&mtr_pacer.passed_pages, request->page_count) <
               mtr_heap.capacity_bytes / MTR_PAGE_SIZE / PASSING_SHARE;
}

/* Otherwise a newcomer may pass the queue only while there is enough for everyone in it. */
static bool may_pass_queue(const mtr_request *request)
{
    const uint64_t wanted = atomic_load(&mtr_pacer.wanted_pages);
    return !wanted || !MTR_RULE(NO_BARGING) ||
           mtr_excess(mtr_pages_free_bytes(), mtr_space_reserve()) / MTR_PAGE_SIZE >=
               wanted + request->page_count + TABLE_PAGES ||
           may_pass_large_head(request);
}

static void *obtain(const mtr_request *request)
{
    mtr_thread *const self = mtr_self();
    atomic_store(&self->is_requesting, true);
    if (mtr_is_tracing())
        mtr_tracing_allocating(self);
    const bool is_timed = mtr_is_tracing() && request->page_count >= LEAST_TIMED_PAGES;
    const uint64_t start_ns = is_timed ? mtr_pacer_clock.now_ns() : 0;
    void *object = NULL;
    if (self->is_realtime)
        object = mtr_request_try(request, 0);
    else if (may_pass_queue(request))
        object = mtr_request_try(request, mtr_space_reserve());
    if (is_timed)
        mtr_tracing_stall(MTR_CAUSE_LARGE_OBJECT, start_ns, mtr_pacer_clock.now_ns());
    if (!object && mtr_pacer.config.pressure == METRO_PRESSURE_ADAPT && !self->is_realtime)
        object = wait_in_line(request);
    else if (!object)
        mtr_pacer_ask(&mtr_pacer.starved);
    atomic_store_explicit(&self->is_requesting, false, memory_order_release);
    /* A thread that is refused still pays, or a full heap would have nobody to collect it. */
    if (!object && mtr_pacer.config.pressure == METRO_PRESSURE_FAIL)
        self->unreported_bytes += mtr_heap.meter_bytes;
    mtr_assist_settle(self);
    return object;
}

void *mtr_pace_request(const mtr_request *request)
{
    const int saved_errno = errno;
    if (mtr_runtime_start_if_needed() != 0)
        return NULL;
    void *object = NULL;
    if (request->page_count + TABLE_PAGES <= mtr_heap.capacity_bytes / MTR_PAGE_SIZE)
        object = request->type ? obtain(request) : &mtr_heap;
    if (!object)
        mtr_stats_failure();
    errno = object ? saved_errno : ENOMEM;
    return object;
}
