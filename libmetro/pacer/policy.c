#include "pacer/policy.h"

#include "base/memory.h"
#include "heap/pages.h"
#include "pacer/pacer.h"

/* With no limit, a cycle starts when as much has been allocated as was live, or this much. */
#define LEAST_GROWTH (8 * MTR_MIB)
#define LEAST_GAIN (2 * MTR_MIB)

/* A program that keeps reading an object can cancel its move for ever. */
#define MOST_CYCLES_BEFORE_NULL 8

/* Collector only. */
static struct {
    uint64_t allocated_at_start;
    uint64_t cycle_bytes;        /* allocated during a cycle: the recent peak */
    uint64_t collections_served; /* collections_done, once this cycle and its sequel are over */
    bool was_triggered;
    bool is_thorough; /* it serves metro_collect */
    bool is_starved;
    bool is_sequel;
    bool needs_sequel; /* to free what was emptied, and to turn the read barrier off */
} policy;

static bool has_limit(void)
{
    return mtr_pacer.config.heap_limit;
}

static uint64_t growth_bytes(uint64_t live_bytes)
{
    return mtr_max(live_bytes, LEAST_GROWTH);
}

/* Free memory that should last through a cycle, with half as much again for a burst. */
static uint64_t headroom_bytes(void)
{
    return policy.cycle_bytes + policy.cycle_bytes / 2;
}

static void set_trigger(uint64_t live_bytes)
{
    const uint64_t share = mtr_pages_free_bytes() / (mtr_read(&mtr_pacer.cycles) ? 3 : 2);
    mtr_write(&mtr_pacer.trigger_free_bytes, mtr_max(headroom_bytes(), share));
    mtr_write(&mtr_pacer.trigger_allocated_bytes,
              has_limit() ? UINT64_MAX : policy.allocated_at_start + growth_bytes(live_bytes));
    atomic_store(&mtr_pacer.triggered, false);
}

void mtr_policy_reset(void)
{
    policy = (__typeof__(policy)){0};
    set_trigger(0);
}

void mtr_policy_check_trigger(void)
{
    if (atomic_load_explicit(&mtr_pacer.triggered, memory_order_relaxed) ||
        (mtr_pages_free_bytes() > mtr_read(&mtr_pacer.trigger_free_bytes) &&
         mtr_read(&mtr_heap.allocated_bytes) < mtr_read(&mtr_pacer.trigger_allocated_bytes)))
        return;
    if (!atomic_exchange(&mtr_pacer.triggered, true))
        mtr_event_raise(&mtr_pacer.wake);
}

static uint64_t pages_to_empty(const mtr_cycle_report *so_far)
{
    if (policy.is_starved || mtr_pacer.config.stress)
        return UINT64_MAX;
    const uint64_t gain = so_far->reclaimable_pages * MTR_PAGE_SIZE;
    const uint64_t used = mtr_read(&mtr_heap.used_pages) * MTR_PAGE_SIZE;
    const uint64_t least_gain = mtr_min(LEAST_GAIN, mtr_heap.capacity_bytes / 64);
    if (gain < least_gain)
        return 0;
    if (policy.is_thorough && !policy.is_sequel && gain > used / 8)
        return UINT64_MAX;
    if (!policy.was_triggered)
        return 0;
    /* Free blocks that the program does reuse are no fragmentation. */
    if (!has_limit() && so_far->swept.unused_block_bytes > mtr_max(used / 4, LEAST_GAIN))
        return UINT64_MAX;
    /* What is emptied now is free only after the next sweep, so look two cycles ahead. */
    const uint64_t wanted = 2 * mtr_max(headroom_bytes(), mtr_heap.capacity_bytes / 16);
    const uint64_t free = mtr_pages_free_bytes();
    return free < wanted ? mtr_max(wanted - free, least_gain) / MTR_PAGE_SIZE : 0;
}

static uint64_t free_pages_to_keep(const mtr_cycle_report *so_far)
{
    if (mtr_pacer.config.prefault || mtr_pacer.config.lock || atomic_load(&mtr_pacer.wanted_pages))
        return UINT64_MAX;
    if (policy.is_thorough)
        return mtr_min(so_far->marked.bytes / 8 + LEAST_GROWTH / 2, LEAST_GROWTH * 2) /
               MTR_PAGE_SIZE;
    if (has_limit())
        return UINT64_MAX;
    return (growth_bytes(so_far->marked.bytes) + 2 * headroom_bytes()) / MTR_PAGE_SIZE;
}

bool mtr_policy_has_work(void)
{
    if (mtr_cycle_stage() != MTR_STAGE_IDLE)
        return true;
    /* Counted first: a thread that began to wait before it read the count is then seen below. */
    const uint64_t number = atomic_fetch_add(&mtr_pacer.cycles_started, 1);
    const uint64_t asked = atomic_load(&mtr_pacer.collections_asked);
    const bool stress = mtr_pacer.config.stress;
    policy.was_triggered = atomic_load(&mtr_pacer.triggered);
    policy.is_starved =
        atomic_exchange(&mtr_pacer.starved, false) | (atomic_load(&mtr_pacer.wanted_pages) != 0);
    policy.is_sequel =
        policy.needs_sequel && policy.collections_served != mtr_read(&mtr_pacer.collections_done);
    if (!policy.is_sequel)
        policy.collections_served = asked;
    policy.is_thorough = policy.collections_served != mtr_read(&mtr_pacer.collections_done);
    if (!policy.was_triggered && !policy.is_starved && !policy.is_thorough &&
        !policy.needs_sequel && !stress) {
        atomic_store(&mtr_pacer.cycles_started, number);
        return false;
    }
    policy.allocated_at_start = mtr_read(&mtr_heap.allocated_bytes);
    mtr_cycle_start((mtr_cycle_policy){stress, stress && !policy.is_starved, pages_to_empty,
                                       free_pages_to_keep});
    return true;
}

static void record(const mtr_cycle_report *report)
{
    mtr_write(&mtr_pacer.live_bytes, report->marked.bytes);
    mtr_write(&mtr_pacer.live_objects, report->marked.objects);
    mtr_add(&mtr_pacer.moved_objects, report->moved.moved_objects);
    mtr_add(&mtr_pacer.copied_bytes, report->moved.copied_bytes);
    mtr_add(&mtr_pacer.cancelled_moves, report->moved.cancelled_moves);
    mtr_add(&mtr_pacer.cycles, 1);
}

static void judge_starvation(const mtr_cycle_report *report, uint64_t fruitless_cycles)
{
    const bool can_do_more = report->moved.moved_objects || report->moved.cancelled_moves;
    if (!can_do_more || fruitless_cycles >= MOST_CYCLES_BEFORE_NULL)
        atomic_store(&mtr_pacer.exhausted_cycle, atomic_load(&mtr_pacer.cycles_started));
}

static void finish_cycle(void)
{
    const mtr_cycle_report *const report = mtr_cycle_result();
    record(report);
    const uint64_t allocated = mtr_read(&mtr_heap.allocated_bytes) - policy.allocated_at_start;
    policy.cycle_bytes = mtr_max(allocated, policy.cycle_bytes - policy.cycle_bytes / 4);
    policy.needs_sequel = report->moved.moved_objects;
    set_trigger(report->marked.bytes);

    if (policy.is_starved)
        judge_starvation(report, atomic_load(&mtr_pacer.cycles_started) -
                                     atomic_load(&mtr_pacer.last_served_cycle));
    if (policy.is_thorough && (policy.is_sequel || !policy.needs_sequel)) {
        atomic_store(&mtr_pacer.collections_done, policy.collections_served);
        mtr_event_raise(&mtr_pacer.collection_done);
    }
    mtr_event_raise(&mtr_pacer.memory_freed);
}

mtr_progress mtr_policy_step(int64_t budget)
{
    const mtr_stage stage = mtr_cycle_stage();
    const mtr_progress progress = mtr_cycle_step(budget);
    const uint64_t wanted = atomic_load(&mtr_pacer.wanted_pages);
    if (progress == MTR_DONE)
        finish_cycle();
    else if (wanted && stage == MTR_STAGE_SWEEP && mtr_cycle_stage() != MTR_STAGE_SWEEP)
        mtr_event_raise(&mtr_pacer.memory_freed);
    return progress;
}
