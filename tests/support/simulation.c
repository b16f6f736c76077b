#include "support/simulation.h"

#include "base/debug.h"
#include "collector/cycle.h"
#include "pacer/driver.h"
#include "pacer/pacer.h"
#include "pacer/shift.h"
#include "pacer/space.h"
#include "support/tap.h"

#include <stdlib.h>

#define CLOCK_READ_NS 50
#define SET_UP_NS_PER_BYTE 50

typedef struct link link;
struct link {
    METRO_HANDLE(link) next;
    size_t block_bytes;
    char rest[];
};
METRO_TYPE(link, next);

simulation sim;

static uint64_t time_ns = MTR_SECOND;
static uint64_t cpu_ns;
static uint64_t due_ns;
static uint32_t seen_wake_ups;

static METRO_HANDLE(link) oldest;
static METRO_HANDLE(link) newest;
static size_t live_bytes;
static size_t most_live_bytes;

static uint64_t units_since_last_time(void)
{
    static uint64_t before[3];
    const mtr_mark_totals marked = mtr_mark_result();
    const mtr_move_totals moved = mtr_move_result();
    const uint64_t now[3] = {marked.objects + marked.handles, mtr_sweep_result().spans * 8,
                             (moved.moved_objects + moved.cancelled_moves) * 6 +
                                 moved.copied_bytes / 32};
    uint64_t units = 0;
    for (int i = 0; i < 3; i++) {
        units += now[i] >= before[i] ? now[i] - before[i] : now[i];
        before[i] = now[i];
    }
    return units;
}

static uint64_t fake_now_ns(void)
{
    return time_ns += CLOCK_READ_NS + SIM_UNIT_NS * units_since_last_time();
}

static uint64_t run_started_ns;

static uint64_t fake_cpu_ns(void)
{
    return cpu_ns + time_ns - run_started_ns;
}

/* Its CPU clock sees half of a wake-up. */
static void run_collector_thread(void)
{
    const uint64_t start_ns = time_ns;
    run_started_ns = time_ns;
    time_ns += SIM_WAKE_UP_NS / 2;
    seen_wake_ups = mtr_event_count(&mtr_pacer.wake);
    const uint32_t frees = mtr_event_count(&mtr_pacer.memory_freed);
    do
        due_ns = mtr_shift_work();
    while (due_ns <= time_ns && frees == mtr_event_count(&mtr_pacer.memory_freed));
    cpu_ns = fake_cpu_ns();
    time_ns += SIM_WAKE_UP_NS / 2;
    pauses_add(start_ns, time_ns);
    if (sim.lateness_ns && due_ns != MTR_NEVER)
        due_ns += sim.lateness_ns();
}

static void pass_time(uint64_t until_ns, const mtr_event *event, uint32_t seen)
{
    while (!event || mtr_event_count(event) == seen) {
        const uint64_t wake_ns =
            seen_wake_ups != mtr_event_count(&mtr_pacer.wake) ? time_ns : due_ns;
        CHECK(wake_ns != MTR_NEVER || until_ns != MTR_NEVER);
        time_ns = mtr_max(time_ns, mtr_min(wake_ns, until_ns));
        if (wake_ns > time_ns)
            return;
        run_collector_thread();
        if (time_ns >= until_ns)
            return;
    }
}

static void fake_wait(mtr_event *event, uint32_t seen, uint64_t deadline_ns)
{
    if (event != &mtr_pacer.collection_done) {
        sim.first_sleep_ns = sim.sleeps++ ? sim.first_sleep_ns : time_ns;
        sim.longest_sleep_ns = mtr_max(
            sim.longest_sleep_ns, deadline_ns == MTR_NEVER ? MTR_NEVER : deadline_ns - time_ns);
    }
    pass_time(deadline_ns, event, seen);
}

void sim_run_until(uint64_t until_ns)
{
    pass_time(until_ns, NULL, 0);
}

void sim_start(const char *conf)
{
    setenv("METRO_CONF", conf, 1);
    CHECK(metro_init(NULL) == 0);
    mtr_driver_stop();
    mtr_pacer_clock = (mtr_clock){fake_now_ns, fake_cpu_ns, fake_wait};
    mtr_shift_reset();
    CHECK(mtr_space_reset(time_ns) == 0);
    CHECK(metro_root_add(&oldest) == 0 && metro_root_add(&newest) == 0);
}

void sim_need_usual_costs(void)
{
    if (mtr_debugging(MTR_DEBUG_BLOCKS))
        tap_skip("poisoning blocks costs units of work that the fake clock does not count");
}

struct metro_stats sim_stats(void)
{
    struct metro_stats stats;
    metro_stats(&stats, sizeof stats);
    return stats;
}

static bool allocate(size_t block_bytes, bool survives)
{
    METRO_SCOPE;
    link *const added = metro_new_flex(link, rest, block_bytes - sizeof(link) - sizeof(uintptr_t));
    if (!added || !survives)
        return added;
    added->block_bytes = block_bytes;
    link *const last = metro_get(newest);
    if (last)
        metro_set(last->next, added);
    else
        metro_set(oldest, added);
    metro_set(newest, added);
    for (live_bytes += block_bytes; live_bytes > most_live_bytes;) {
        const link *const first = metro_keep(metro_get(oldest));
        live_bytes -= first->block_bytes;
        metro_set(oldest, metro_get(first->next));
    }
    return true;
}

void sim_make_live(size_t bytes, size_t block_bytes)
{
    most_live_bytes = bytes;
    while (live_bytes + block_bytes <= bytes) {
        CHECK(allocate(block_bytes, true));
        sim_run_until(time_ns + block_bytes * SET_UP_NS_PER_BYTE);
    }
    metro_collect();
    sim_run_until(time_ns + MTR_SECOND);
    pauses_clear();
}

uint64_t sim_allocate(uint64_t duration_ns, double rate, size_t block_bytes, unsigned survival)
{
    static unsigned count;
    const uint64_t end_ns = time_ns + duration_ns;
    const double interval_ns = (double)block_bytes / rate * 1e9;
    uint64_t failures = 0;
    /* A program that was held up makes up for no more than a few quanta. */
    for (double next_ns = (double)time_ns; time_ns < end_ns;) {
        next_ns = mtr_larger(next_ns + interval_ns, (double)(time_ns - 300 * MTR_US));
        failures += !allocate(block_bytes, ++count % survival == 0);
        sim_run_until((uint64_t)next_ns);
    }
    return failures;
}
