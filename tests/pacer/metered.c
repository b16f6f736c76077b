/* The `work` and `proportional` schedules, and real-time threads, under simulated load. */
#include "support/hooks.h"
#include "support/simulation.h"
#include "support/stepper.h"
#include "support/tap.h"

#include <stdio.h>

#define MB 1e6
#define HEAP_MIB 8

/* Returns the most increments for a block. Links of 24 bytes are as much work as a block can be. */
static double run_proportional(double live_fraction, bool fixed, unsigned survival)
{
    char conf[128];
    snprintf(conf, sizeof conf,
             "schedule:proportional,pressure:fail,heap_limit:%dM,live_fraction:%s%.4g", HEAP_MIB,
             fixed ? "" : "none,utilization:", live_fraction);
    sim_start(conf);
    const double room = (HEAP_MIB << 20) * 0.95;
    sim_make_live((size_t)(live_fraction * room), 24);
    const struct metro_stats before = sim_stats();
    while (sim_stats().cycles < before.cycles + 8)
        CHECK_CMP(sim_allocate(MTR_MS, 1000 * MB, 24, survival), ==, 0);
    CHECK_CMP(sim_stats().quanta, ==, before.quanta);
    CHECK_CMP(sim.sleeps + sim_stats().breaches, ==, 0);
    printf("%.2f increments\n", sim_stats().most_increments_per_block);
    return sim_stats().most_increments_per_block;
}

static const struct {
    double live_fraction;
    double most_increments;
} * row, jamaica[] = {{0.5, 6.61}, {2.0 / 3, 13.38}, {0.8, 27.65}, {0.9, 64.21}};
static unsigned survival;

static void within_the_table(void)
{
    CHECK_BETWEEN(run_proportional(row->live_fraction, false, survival),
                  1 / (1 - row->live_fraction), row->most_increments);
}

static void fixed_rule(void)
{
    const double rule = 2 / (1 - row->live_fraction);
    CHECK_BETWEEN(run_proportional(row->live_fraction, true, survival), rule * 0.99, rule * 1.01);
}

static void work_traces_in_ratio(void)
{
    sim_start("schedule:work,pressure:fail,heap_limit:32M");
    sim_make_live(8 << 20, 64);
    const struct metro_stats before = sim_stats();
    while (mtr_cycle_stage() != MTR_STAGE_TRACE)
        CHECK_CMP(sim_allocate(10 * MTR_US, 100 * MB, 64, 8), ==, 0);
    const uint64_t allocated = sim_stats().allocated_bytes;
    const uint64_t traced = mtr_mark_result().bytes;
    const uint64_t assists = sim_stats().assists;
    while (mtr_cycle_stage() == MTR_STAGE_TRACE)
        CHECK_CMP(sim_allocate(10 * MTR_US, 100 * MB, 64, 8), ==, 0);
    const double bytes = (double)(sim_stats().allocated_bytes - allocated);
    CHECK_BETWEEN((double)(mtr_mark_result().bytes - traced) / bytes, 2.8, 3.3);
    CHECK_BETWEEN(bytes / (double)(sim_stats().assists - assists), 40 << 10, 56 << 10);
    CHECK_CMP(sim_allocate(MTR_SECOND, 100 * MB, 64, 8), ==, 0);
    CHECK_CMP(sim_stats().quanta, ==, before.quanta);
}

static void only_allocation_pays(void)
{
    sim_start("schedule:proportional,heap_limit:32M");
    sim_make_live(8 << 20, 64);
    while (mtr_cycle_stage() != MTR_STAGE_TRACE)
        sim_allocate(10 * MTR_US, 100 * MB, 64, 8);
    const uint64_t collector_ns = sim_stats().collector_ns;
    sim_run_until(metro_now() + MTR_SECOND);
    CHECK_CMP(sim_stats().collector_ns, ==, collector_ns);
}

static void adapt_makes_up_for_a_wrong_fraction(void)
{
    sim_start("schedule:proportional,live_fraction:0.05,heap_limit:8M");
    sim_need_usual_costs();
    sim_make_live(7 << 20, 24);
    CHECK_CMP(sim_allocate(100 * MTR_MS, 100 * MB, 24, 1000), ==, 0);
    CHECK_CMP(sim_stats().breaches, >, 0);
    CHECK_CMP(sim.sleeps, ==, 0);
}

static metro_thread_ *other;
static uint64_t small_allocations;

/* The thread that has the turn is preempted in the middle of a step, for as long as we like. */
static void allocate_meanwhile(const char *point)
{
    if (__builtin_strcmp(point, "GATE_SHUT") != 0 || small_allocations)
        return;
    metro_thread_ *const payer = metro_self_;
    act_as(other);
    const mtr_stage stage = mtr_cycle_stage();
    while (++small_allocations < 200) {
        METRO_SCOPE;
        const uint64_t start_ns = metro_now();
        CHECK(metro_new_bytes(100));
        CHECK_CMP(metro_now() - start_ns, <, 50 * MTR_US);
    }
    CHECK(mtr_cycle_stage() == stage);
    act_as(payer);
}

static void large_does_not_hold_up_small(void)
{
    sim_start("schedule:proportional,pressure:fail,heap_limit:32M");
    sim_make_live(8 << 20, 64);
    other = actor_create();
    hook_race_point = allocate_meanwhile;
    METRO_SCOPE;
    const uint64_t cycles = sim_stats().cycles;
    CHECK(metro_new_bytes(16 << 20));
    CHECK_CMP(small_allocations, ==, 200);
    CHECK_CMP(sim_stats().cycles, ==, cycles + 1);
}

static void realtime_never_collects(void)
{
    sim_start("schedule:proportional,heap_limit:32M");
    sim_make_live(8 << 20, 128);
    CHECK(metro_set_realtime(true) == 0);
    const struct metro_stats before = sim_stats();
    CHECK_CMP(sim_allocate(MTR_SECOND / 2, 200 * MB, 128, 8), ==, 0);
    CHECK_CMP(sim_stats().assists, ==, before.assists);
    CHECK_CMP(sim_stats().cycles, >, before.cycles + 2);
    CHECK_CMP(sim.sleeps, ==, 0);
}

static void realtime_alone_under_work(void)
{
    sim_start("schedule:work,heap_limit:20M,utilization:0.85");
    sim_make_live(8 << 20, 128);
    CHECK(metro_set_realtime(true) == 0);
    CHECK_CMP(sim_allocate(MTR_SECOND / 4, 600 * MB, 128, 1000), ==, 0);
}

static size_t hold_until_null(void)
{
    size_t bytes = 0;
    while (metro_new_bytes(1016))
        bytes += 1024;
    return bytes;
}

static void realtime_draws_on_the_reserve(void)
{
    sim_start("heap_limit:16M,realtime_reserve:2M");
    metro_thread_ *const ordinary = metro_self_;
    metro_thread_ *const realtime = actor_create();
    act_as(realtime);
    CHECK(metro_set_realtime(true) == 0);
    act_as(ordinary);
    CHECK_BETWEEN(hold_until_null(), 13 << 20, 14 << 20);
    const uint64_t sleeps = sim.sleeps;
    CHECK_CMP(sleeps, >, 0);
    act_as(realtime);
    CHECK_BETWEEN(hold_until_null(), 1.9 * (1 << 20), 2.1 * (1 << 20));
    CHECK_CMP(sim.sleeps, ==, sleeps);
}

static void realtime_is_not_slowed(void)
{
    sim_start("heap_limit:16M");
    sim_make_live(8 << 20, 128);
    metro_thread_ *const ordinary = metro_self_;
    metro_thread_ *const realtime = actor_create();
    act_as(realtime);
    CHECK(metro_set_realtime(true) == 0);
    for (int i = 0; i < 200; i++) {
        act_as(ordinary);
        CHECK_CMP(sim_allocate(200 * MTR_US, 5000 * MB, 1024, 1000), ==, 0);
        act_as(realtime);
        const uint64_t sleeps = sim.sleeps;
        CHECK_CMP(sim_allocate(20 * MTR_US, 2000 * MB, 1024, 1000), ==, 0);
        CHECK_CMP(sim.sleeps, ==, sleeps);
    }
    CHECK_CMP(sim.sleeps, >, 0);
}

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    for (int i = 0; i < 8; i++) {
        char name[128];
        row = &jamaica[i / 2];
        survival = i % 2 ? 8 : 1;
        snprintf(name, sizeof name,
                 "M/F is within Jamaica's table at k = %.2f, when 1 in %u survives",
                 row->live_fraction, survival);
        tap_case(name, within_the_table);
        snprintf(name, sizeof name, "2/(1-k) is enough at k = %.2f, when 1 in %u survives",
                 row->live_fraction, survival);
        tap_case(name, fixed_rule);
    }
    tap_case("work traces 120 KiB for each 40 KiB", work_traces_in_ratio);
    tap_case("a thread that does not allocate pays nothing", only_allocation_pays);
    hook_case_needs("adapt makes up for a live_fraction that is too low",
                    adapt_makes_up_for_a_wrong_fraction, "RELIEVE_PRESSURE");
    hook_case_needs("a large allocation, preempted in a step, does not hold up small ones",
                    large_does_not_hold_up_small, "ONE_COLLECTOR");
    hook_case_needs("a real-time thread never collects", realtime_never_collects,
                    "REALTIME_NEVER_COLLECTS");
    hook_case_needs("a real-time thread draws on the reserve", realtime_draws_on_the_reserve,
                    "REALTIME_RESERVE");
    hook_case_needs("under work, the timer keeps up with a real-time thread",
                    realtime_alone_under_work, "RELIEVE_PRESSURE");
    tap_case("ordinary threads are slowed, and a real-time one is not", realtime_is_not_slowed);
    return tap_end();
}
