/* The figures are kept in the public struct's own layout, one atomic word for each field. */
#include "pacer/stats.h"

#include "base/clock.h"
#include "mutator/root.h"
#include "pacer/pacer.h"
#include "pacer/runtime.h"
#include "pacer/tracing.h"

#include <string.h>

#define FIELD_COUNT (sizeof(struct metro_stats) / sizeof(uint64_t))
#define FIELD(name) (&fields[offsetof(struct metro_stats, name) / sizeof(uint64_t)])

/* The machine's own interrupts lengthen a quantum by about this much of the default window. */
#define BREACH_TOLERANCE 0.01

/* A holdup is one word, so that it is read whole: microseconds, whether in a borrow, the thread. */
#define HOLDUP_BORROW (UINT64_C(1) << 22)
#define HOLDUP_TIME_SHIFT 23

static mtr_counter fields[FIELD_COUNT];
static mtr_counter most_taken; /* 1 - least_utilization */
static mtr_counter holdup;
static mtr_counter longest_holdup;

/* Collector only. */
static const mtr_thread *last_blocker;
static uint64_t blocked_since_ns;

/* Of two doubles that are not negative, the larger has the larger bits. */
static uint64_t bits_of(double value)
{
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

static void write_ratio(mtr_counter *field, uint64_t part, uint64_t whole)
{
    mtr_write(field, bits_of(whole ? (double)part / (double)whole : 0));
}

/* For a field that one thread writes at a time. */
static void increase(mtr_counter *field, uint64_t amount)
{
    mtr_write(field, mtr_read(field) + amount);
}

void mtr_stats_reset(void)
{
    for (size_t i = 0; i < FIELD_COUNT; i++)
        mtr_write(&fields[i], 0);
    mtr_write(&most_taken, 0);
    mtr_write(&holdup, 0);
    mtr_write(&longest_holdup, 0);
    last_blocker = NULL;
}

void mtr_stats_step(mtr_activity activity, uint64_t work_ns, uint64_t wall_ns)
{
    _Static_assert(offsetof(struct metro_stats, release_ns) ==
                       offsetof(struct metro_stats, handshake_ns) +
                           MTR_RELEASING * sizeof(uint64_t),
                   "the times are in the order of the activities");
    increase(FIELD(handshake_ns) + activity, work_ns);
    increase(FIELD(collector_ns), work_ns);
    mtr_raise_to(FIELD(longest_step_ns), wall_ns);
}

void mtr_stats_holdup(const mtr_thread *blocker, uint64_t now_ns)
{
    if (blocker != last_blocker) {
        blocked_since_ns = now_ns;
        last_blocker = blocker;
        mtr_write(&holdup, 0);
    }
    if (!blocker)
        return;
    const uint64_t word = (now_ns - blocked_since_ns) / MTR_US << HOLDUP_TIME_SHIFT |
                          (mtr_borrow_depth(blocker) ? HOLDUP_BORROW : 0) |
                          atomic_load(&blocker->id) % HOLDUP_BORROW;
    mtr_write(&holdup, word);
    mtr_raise_to(&longest_holdup, word);
    mtr_tracing_holdup(blocker, blocked_since_ns, now_ns);
}

void mtr_stats_cycle(const mtr_cycle_report *report)
{
    const mtr_mark_totals *const marked = &report->marked;
    increase(FIELD(traced_bytes), marked->bytes);
    increase(FIELD(copied_bytes), report->moved.copied_bytes);
    increase(FIELD(moved_objects), report->moved.moved_objects);
    increase(FIELD(cancelled_moves), report->moved.cancelled_moves);
    mtr_write(FIELD(live_bytes), marked->bytes);
    mtr_write(FIELD(live_objects), marked->objects);
    mtr_write(FIELD(internal_fragmentation), marked->slack_bytes);
    mtr_write(FIELD(page_internal_fragmentation), report->swept.page_end_bytes);
    mtr_write(FIELD(external_fragmentation), report->swept.unused_bytes);
    mtr_write(FIELD(size_external_fragmentation), report->swept.unfinished_bytes);
    mtr_write(FIELD(just_freed_bytes), report->swept.just_freed_bytes);
    write_ratio(FIELD(mean_object_bytes), marked->bytes, marked->objects);
    write_ratio(FIELD(pointer_density), marked->handles, marked->objects);
    write_ratio(FIELD(non_null_fraction), marked->non_null_handles, marked->handles);
    /* Pairs with the reader, which takes `cycles` first: the rest is at least that new. */
    atomic_fetch_add_explicit(FIELD(cycles), 1, memory_order_release);
}

void mtr_stats_model(const mtr_model *model, mtr_forecast forecast, uint64_t trigger_bytes)
{
    mtr_write(FIELD(size_locality), bits_of(model->locality));
    mtr_write(FIELD(allocation_rate), bits_of(model->peak_rate));
    mtr_write(FIELD(root_cost_ns), bits_of(model->root_cost_ns));
    mtr_write(FIELD(mark_cost_ns), bits_of(model->mark_cost_ns));
    mtr_write(FIELD(sweep_cost_ns), bits_of(model->sweep_cost_ns));
    mtr_write(FIELD(copy_cost_ns), bits_of(model->copy_cost_ns));
    mtr_write(FIELD(predicted_cycle_ns), (uint64_t)forecast.cycle_ns);
    mtr_write(FIELD(predicted_cycle_bytes), (uint64_t)forecast.cycle_bytes);
    mtr_write(FIELD(trigger_bytes), trigger_bytes);
}

bool mtr_stats_quantum(uint64_t cpu_ns, double utilization)
{
    increase(FIELD(quanta), 1);
    mtr_raise_to(FIELD(longest_quantum_ns), cpu_ns);
    mtr_raise_to(&most_taken, bits_of(1 - utilization));
    const bool is_breach = utilization < atomic_load(&mtr_pacer.utilization) - BREACH_TOLERANCE;
    if (is_breach)
        mtr_add(FIELD(breaches), 1);
    return is_breach;
}

void mtr_stats_stall(mtr_stall_cause cause, uint64_t start_ns, uint64_t end_ns)
{
    const double utilization =
        mtr_window_add(&mtr_self()->stalls, mtr_pacer.config.window, start_ns, end_ns);
    mtr_add(cause <= MTR_STALL_EXTRA_ASSIST ? FIELD(assists) : FIELD(stalls), 1);
    mtr_add(FIELD(breaches), cause != MTR_STALL_ASSIST);
    mtr_raise_to(FIELD(longest_stall_ns), end_ns - start_ns);
    mtr_tracing_stall((mtr_trace_cause)cause, start_ns, end_ns);
    mtr_raise_to(&most_taken, bits_of(1 - utilization));
}

void mtr_stats_increments(double per_block)
{
    mtr_raise_to(FIELD(most_increments_per_block), bits_of(per_block));
}

void mtr_stats_failure(void)
{
    mtr_add(FIELD(failed_allocations), 1);
    mtr_tracing_failure();
}

static struct metro_stats gather(void)
{
    uint64_t words[FIELD_COUNT];
    for (size_t i = 0; i < FIELD_COUNT; i++)
        words[i] = atomic_load_explicit(&fields[i], memory_order_acquire);
    struct metro_stats stats;
    memcpy(&stats, words, sizeof stats);

    stats.heap_limit = mtr_heap.limit_bytes;
    stats.resident_bytes = mtr_read(&mtr_heap.resident_bytes) - mtr_heap_untouched_table_bytes();
    stats.used_bytes = mtr_read(&mtr_heap.used_pages) * MTR_PAGE_SIZE;
    stats.allocated_bytes = mtr_read(&mtr_heap.allocated_bytes);
    stats.roots = mtr_root_count();
    stats.threads = mtr_thread_count();
    stats.uses_membarrier = !(mtr_phase() & MTR_FENCE);

    const uint64_t taken = mtr_read(&most_taken);
    memcpy(&stats.least_utilization, &taken, sizeof taken);
    stats.least_utilization = 1 - stats.least_utilization;

    const uint64_t current = mtr_read(&holdup);
    const uint64_t longest = mtr_read(&longest_holdup);
    stats.holdup_ns = (current >> HOLDUP_TIME_SHIFT) * MTR_US;
    stats.holdup_thread = current % HOLDUP_BORROW;
    stats.longest_holdup_ns = (longest >> HOLDUP_TIME_SHIFT) * MTR_US;
    stats.longest_holdup_thread = longest % HOLDUP_BORROW;
    stats.longest_holdup_was_borrow = (longest & HOLDUP_BORROW) != 0;
    return stats;
}

void metro_stats(struct metro_stats *stats, size_t size)
{
    if (!stats)
        return;
    memset(stats, 0, size);
    if (mtr_runtime_is_running()) {
        const struct metro_stats all = gather();
        memcpy(stats, &all, mtr_min(size, sizeof all));
    }
}
