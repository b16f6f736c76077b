/* The `time` schedule, the trigger and `pressure`, under simulated load. */
#include "pacer/model.h"
#include "support/hooks.h"
#include "support/simulation.h"
#include "support/tap.h"

#include <stdio.h>
#include <string.h>

#define MB 1e6
#define LIVE (8 << 20)

static uint64_t seed = 1;
static struct metro_stats at_start;

static void start(const char *conf)
{
    sim_start(conf);
    sim_make_live(LIVE, 128);
    at_start = sim_stats();
}

static void check_promise_kept(double utilization)
{
    const struct metro_stats stats = sim_stats();
    CHECK_CMP(stats.cycles - at_start.cycles, >=, 3);
    CHECK_BETWEEN(pauses_mmu(MTR_MS), utilization - 0.02, utilization + 0.02);
    CHECK_BETWEEN(stats.least_utilization, utilization - 0.01, utilization + 0.01);
    CHECK_CMP(stats.longest_quantum_ns, <=, 100 * MTR_US);
    CHECK_CMP(stats.breaches + stats.stalls + stats.failed_allocations + sim.sleeps, ==, 0);
}

static void steady(void)
{
    start("heap_limit:24M");
    sim_allocate(MTR_SECOND / 2, 200 * MB, 128, 8);
    check_promise_kept(0.7);
    const struct metro_stats stats = sim_stats();
    CHECK_BETWEEN(stats.allocation_rate, 190 * MB, 230 * MB);
    CHECK_BETWEEN(stats.size_locality, 0.99, 1);
    /* T: each object and its handle, and the sweep. Then e = aT / (1 - u). */
    const double cycle_ns = (2.0 * LIVE / 128 + 8 * 24 * 64) * SIM_UNIT_NS;
    CHECK_BETWEEN(stats.predicted_cycle_ns, cycle_ns * 0.9, cycle_ns * 1.5);
    CHECK_BETWEEN(stats.predicted_cycle_bytes, 0.2 * cycle_ns / 0.3 * 0.9,
                  0.2 * cycle_ns / 0.3 * 2);
    /* It does not collect much more often than it must. */
    CHECK_CMP(stats.cycles - at_start.cycles, <=, 14);
}

static void stepped(void)
{
    start("heap_limit:32M");
    sim_need_usual_costs();
    for (int rate = 25; rate <= 800; rate *= 2)
        sim_allocate(100 * MTR_MS, rate * MB, 128, 8);
    check_promise_kept(0.7);
}

static void bursty(void)
{
    start("heap_limit:48M");
    for (int burst = 0; burst < 20; burst++) {
        sim_allocate(10 * MTR_MS, 800 * MB, 128, 8);
        sim_allocate(90 * MTR_MS, 5 * MB, 128, 8);
    }
    check_promise_kept(0.7);
}

static uint64_t random_lateness(void)
{
    return tap_random(&seed) % 16 ? tap_random(&seed) % (20 * MTR_US) : MTR_MS;
}

static void run_noisy_load(void)
{
    start("heap_limit:32M,utilization:0.5");
    sim.lateness_ns = random_lateness;
    for (int i = 0; i < 300; i++)
        sim_allocate(MTR_MS + tap_random(&seed) % MTR_MS,
                     (double)(1 + tap_random(&seed) % 500) * MB, 64 << tap_random(&seed) % 4, 8);
    check_promise_kept(0.5);
}

static void noisy(void)
{
    seed = tap_seed(1);
    run_noisy_load();
}

/* With this seed, one size uses up its free blocks while the others have plenty. */
static void one_size_runs_out(void)
{
    seed = 7;
    run_noisy_load();
}

static void utilization_changes(void)
{
    start("heap_limit:32M");
    CHECK(metro_set_utilization(0.9) == 0);
    sim_allocate(MTR_SECOND / 2, 100 * MB, 128, 8);
    CHECK_BETWEEN(pauses_mmu(MTR_MS), 0.88, 0.92);
    CHECK(metro_set_utilization(0.5) == 0 && metro_set_utilization(1) != 0);
    sim_allocate(MTR_SECOND / 2, 100 * MB, 128, 8);
    CHECK_BETWEEN(pauses_mmu(MTR_MS), 0.48, 0.52);
    CHECK_CMP(sim_stats().breaches, ==, 0);
}

static void woken_for_nothing(void)
{
    start("heap_limit:32M");
    metro_collect_start();
    while (sim_stats().cycles == at_start.cycles) {
        CHECK(metro_set_utilization(0.7) == 0);
        sim_run_until(metro_now() + 130 * MTR_US);
    }
    CHECK_BETWEEN(pauses_mmu(MTR_MS), 0.66, 0.72);
}

static uint64_t stops_left;

static uint64_t stop_the_process(void)
{
    return stops_left && tap_random(&seed) % 8 == 0 && stops_left-- ? MTR_SECOND : 0;
}

static void recovers_from_long_stops(void)
{
    start("heap_limit:24M");
    sim.lateness_ns = stop_the_process;
    for (stops_left = 4; stops_left;) {
        metro_collect_start();
        sim_run_until(metro_now() + 2 * MTR_SECOND);
    }
    sim_allocate(MTR_SECOND / 2, 200 * MB, 128, 8);
    pauses_clear();
    sim_allocate(MTR_SECOND / 4, 200 * MB, 128, 8);
    CHECK_BETWEEN(pauses_mmu(MTR_MS), 0.68, 0.72);
}

static void tiny_share_still_gets_there(void)
{
    start("heap_limit:24M");
    CHECK(metro_set_utilization(0.99) == 0);
    const uint64_t start_ns = metro_now();
    metro_collect();
    CHECK_CMP(metro_now() - start_ns, <, MTR_SECOND);
    CHECK_BETWEEN(pauses_mmu(100 * MTR_MS), 0.989, 1);
}

static void idle_program(void)
{
    start("heap_limit:10M");
    sim_allocate(100 * MTR_MS, 100 * MB, 128, 8);
    sim_run_until(metro_now() + MTR_SECOND);
    pauses_clear();
    sim_run_until(metro_now() + 100 * MTR_SECOND);
    CHECK_CMP(pauses_count(), ==, 0);
}

/* The cycle's 1.5 ms of work at a share of 0.15 would need more memory than there is. */
static void share_rises_first(void)
{
    start("heap_limit:16M,utilization:0.85");
    sim_allocate(MTR_SECOND / 4, 600 * MB, 128, 1000);
    CHECK_BETWEEN(pauses_mmu(MTR_MS), 0.2, 0.8);
    CHECK_CMP(sim.sleeps, ==, 0);
    CHECK_CMP(sim_stats().breaches, >, 0);
    CHECK_BETWEEN(sim_stats().least_utilization, pauses_mmu(MTR_MS) - 0.02,
                  pauses_mmu(MTR_MS) + 0.02);
}

static void share_rises_smoothly(void)
{
    mtr_model model;
    mtr_model_init(&model);
    model.burst_rate = 1e9;
    mtr_relief relief = {0.3, 0};
    int turns = 0;
    for (; relief.ns_per_byte <= 0; turns++) {
        const double before = relief.share;
        relief = mtr_model_relieve(&model, 0.3, before, 10e6, 1e6, 0);
        CHECK_BETWEEN(relief.share - before, 0.001, 0.151);
    }
    CHECK_CMP(turns, >, 5);
    for (turns = 0; turns < 30; turns++)
        relief = mtr_model_relieve(&model, 0.3, relief.share, 10e6, 1e9, 0);
    CHECK_BETWEEN(relief.share, 0.3, 0.3);
    CHECK_BETWEEN(relief.ns_per_byte, 0, 0);
}

static void then_threads_are_slowed(void)
{
    start("heap_limit:16M");
    CHECK_CMP(sim_allocate(MTR_SECOND / 20, 5000 * MB, 1024, 1000), ==, 0);
    CHECK_CMP(sim.sleeps, >, 0);
    CHECK_CMP(sim.longest_sleep_ns, <=, 100 * MTR_US);
    CHECK_BETWEEN((double)pauses_within(sim.first_sleep_ns - 500 * MTR_US, sim.first_sleep_ns) /
                      500e3,
                  0.6, 1);
    CHECK_CMP(sim_stats().stalls, ==, sim.sleeps);
    CHECK_CMP(sim_stats().breaches, >=, sim.sleeps);
}

static void fail_keeps_utilization(void)
{
    start("heap_limit:16M,pressure:fail");
    CHECK_CMP(sim_allocate(MTR_SECOND / 20, 5000 * MB, 1024, 1000), >, 0);
    CHECK_CMP(sim.sleeps, ==, 0);
    CHECK_BETWEEN(pauses_mmu(MTR_MS), 0.68, 0.72);
    sim_run_until(metro_now() + MTR_SECOND);
    CHECK_CMP(sim_allocate(MTR_SECOND / 2, 50 * MB, 1024, 1000), ==, 0);
}

/* Survivors are spread over every page, and the size changes before those pages can be reused. */
static uint64_t run_declared(double share_of_safe_limit)
{
    const double live = 4 << 20;
    const double rate = 200 * MB;
    const double cycle_ns = 4e6;
    const mtr_forecast declared = {.live_bytes = live, .cycle_bytes = rate * cycle_ns / 1e9 / 0.3};
    char conf[256];
    snprintf(conf, sizeof conf, "pressure:fail,heap_limit:%.0f",
             share_of_safe_limit * mtr_model_safe_limit(declared) + 1);
    if (share_of_safe_limit >= 1)
        snprintf(conf + strlen(conf), sizeof conf - strlen(conf),
                 ",max_live:4M,max_allocation_rate:%.0f,max_cycle_time:4ms", rate);
    sim_start(conf);
    sim_make_live((size_t)live, 64);
    uint64_t failures = 0;
    for (int round = 0; round < 60; round++) {
        const unsigned survival = 2 + (unsigned)(tap_random(&seed) % 15);
        failures +=
            sim_allocate((2 + tap_random(&seed) % 60) * MTR_MS, rate, 64 << round % 7, survival);
        sim_run_until(metro_now() + tap_random(&seed) % 2 * 50 * MTR_MS);
    }
    CHECK_CMP(sim_stats().moved_objects, >, 0);
    CHECK_CMP(sim.sleeps + sim_stats().breaches, ==, 0);
    return failures;
}

static void declared_load_never_fails(void)
{
    seed = tap_seed(1);
    CHECK_CMP(run_declared(1), ==, 0);
}

static void smaller_heap_does_fail(void)
{
    CHECK_CMP(run_declared(0.45), >, 0);
}

static void spare_time_does_the_work(void)
{
    start("heap_limit:32M");
    for (int frame = 0; frame < 100; frame++) {
        const uint64_t deadline_ns = metro_now() + 4500 * MTR_US;
        sim_allocate(4 * MTR_MS, 200 * MB, 128, 8);
        metro_collect_until(deadline_ns);
        CHECK_CMP(metro_now(), <=, deadline_ns + MTR_US);
    }
    CHECK_CMP(sim_stats().cycles - at_start.cycles, >=, 4);
    CHECK_CMP(sim_stats().quanta, ==, at_start.quanta);
}

static void start_does_not_wait(void)
{
    start("heap_limit:32M");
    metro_collect_start();
    CHECK(sim_stats().cycles == at_start.cycles && sim.sleeps == 0);
    sim_run_until(metro_now() + MTR_SECOND);
    CHECK_CMP(sim_stats().cycles, ==, at_start.cycles + 1);
    CHECK_BETWEEN(pauses_mmu(MTR_MS), 0.68, 0.72);
}

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    tap_case("a steady load keeps its utilization, and the model knows it", steady);
    hook_case_needs("wake-ups that run no quantum are charged too", woken_for_nothing,
                    "CHARGE_EVERY_WAKE_UP");
    tap_case("a stepped load keeps its utilization", stepped);
    tap_case("a bursty load keeps its utilization", bursty);
    tap_case("a noisy load with late wake-ups keeps its utilization", noisy);
    hook_case_needs("a size that runs out of free blocks starts a cycle in time", one_size_runs_out,
                    "PAGES_LAST_A_CYCLE");
    tap_case("the utilization can change while it runs", utilization_changes);
    tap_case("long stops do not spoil the model for good", recovers_from_long_stops);
    tap_case_says("a share under one wake-up is reported, and kept in the long run",
                  tiny_share_still_gets_there, "about one wake-up");
    tap_case("an idle program in a full heap is not woken", idle_program);
    hook_case_needs("adapt raises the collector's share first", share_rises_first,
                    "RELIEVE_PRESSURE");
    tap_case("adapt raises it smoothly, and lowers it again", share_rises_smoothly);
    tap_case("adapt then slows threads, in slices of a quantum", then_threads_are_slowed);
    tap_case("fail gives NULL, and keeps the utilization", fail_keeps_utilization);
    tap_case("a declared load never gets NULL in m + 3e", declared_load_never_fails);
    tap_case("the same load does get NULL in a smaller heap", smaller_heap_does_fail);
    tap_case("spare time keeps the collector out of frames", spare_time_does_the_work);
    tap_case("metro_collect_start does not wait", start_does_not_wait);
    return tap_end();
}
