/* Runs every feature together for as long as asked, and fails if memory or step time drifts. */
#include "base/clock.h"
#include "collector/cycle.h"
#include "soak/drift.h"
#include "soak/exercises.h"
#include "soak/world.h"

#include <inttypes.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define LEAST_SECONDS 10
#define MOST_SECONDS (366 * 24 * 3600)
#define FORK_INTERVAL_NS UINT64_C(500000000)
#define BUCKET_NS 10
#define BUCKETS 100000

enum {
    RESIDENT,
    SETTLED,
    LIVE,
    MEDIAN_STEP,
    SLOW_STEP,
    MEASURES
};

static const struct {
    const char *name;
    double most_drift;
} measures[MEASURES] = {
    {"resident MiB", 2}, /* with no limit, it grows whenever the machine starves the collector */
    {"collected MiB", 1.1}, {"live MiB", 1.1}, {"median step us", 1.5}, {"99% step us", 1.5},
};

static double series[MEASURES][INTERVALS];
static _Atomic uint64_t step_counts[BUCKETS];

/* The linker sends the pacer's calls here. CPU time leaves out a step's preemption. */
/* NOLINTBEGIN(bugprone-reserved-identifier) */
mtr_progress __real_mtr_cycle_step(int64_t budget);
mtr_progress __wrap_mtr_cycle_step(int64_t budget);

mtr_progress __wrap_mtr_cycle_step(int64_t budget)
{
    /* A handshake's time is the kernel's, and that of the threads being waited for. */
    const bool is_timed = !mtr_cycle_in_handshake();
    const uint64_t start_ns = mtr_thread_cpu_ns();
    const mtr_progress progress = __real_mtr_cycle_step(budget);
    const uint64_t bucket = (mtr_thread_cpu_ns() - start_ns) / BUCKET_NS;
    if (is_timed)
        step_counts[bucket < BUCKETS ? bucket : BUCKETS - 1]++;
    return progress;
}
/* NOLINTEND(bugprone-reserved-identifier) */

static void take_step_times(size_t interval)
{
    static uint64_t up_to[BUCKETS];
    uint64_t total = 0;
    for (size_t i = 0; i < BUCKETS; i++)
        up_to[i] = total += atomic_exchange(&step_counts[i], 0);
    for (size_t i = BUCKETS; i-- > 0;) {
        const double microseconds = (double)((i + 1) * BUCKET_NS) / 1e3;
        if (up_to[i] * 2 >= total)
            series[MEDIAN_STEP][interval] = microseconds;
        if (up_to[i] * 100 >= total * 99)
            series[SLOW_STEP][interval] = microseconds;
    }
}

static double resident_mib(void)
{
    char text[128];
    FILE *const file = fopen("/proc/self/statm", "re");
    CHECK(file && fgets(text, sizeof text, file) && strchr(text, ' '));
    fclose(file);
    return strtod(strchr(text, ' '), NULL) * (double)sysconf(_SC_PAGESIZE) / (1 << 20);
}

/* Resident memory is the mean of a sample at each turn, and then what is left after collecting. */
static void run_interval(size_t interval, uint64_t end_ns)
{
    static uint64_t next_fork_ns;
    double samples = 0;
    do {
        world_turn();
        if (metro_now() >= next_fork_ns) {
            world_fork();
            next_fork_ns = metro_now() + FORK_INTERVAL_NS;
        }
        series[RESIDENT][interval] += resident_mib();
        samples++;
    } while (metro_now() < end_ns);
    series[RESIDENT][interval] /= samples;

    /* The threads finish their turn during the first. */
    struct metro_stats now;
    metro_collect();
    metro_collect();
    metro_stats(&now, sizeof now);
    series[SETTLED][interval] = resident_mib();
    series[LIVE][interval] = (double)now.live_bytes / (1 << 20);
    take_step_times(interval);
}

static bool is_flat(void)
{
    bool all_are = true;
    for (size_t i = 0; i < MEASURES; i++) {
        const double ratio = drift(series[i]);
        const bool holds = ratio <= measures[i].most_drift;
        printf("%s: %s drifted by a factor of %.2f, and may by %.1f\n", holds ? "ok" : "FAILED",
               measures[i].name, ratio, measures[i].most_drift);
        all_are &= holds;
    }
    return all_are;
}

/* 0 if it is no duration. */
static double seconds_in(const char *text)
{
    static const struct {
        const char *name;
        double seconds;
    } units[] = {{"", 1}, {"s", 1}, {"m", 60}, {"min", 60}, {"h", 3600}, {"d", 86400}};
    char *unit;
    const double number = strtod(text, &unit);
    for (size_t i = 0; i < COUNT_OF(units); i++)
        if (strcmp(unit, units[i].name) == 0)
            return number * units[i].seconds;
    return 0;
}

int main(int argc, char **argv)
{
    char *rest = NULL;
    const double seconds = seconds_in(argc > 1 ? argv[1] : "1m");
    const double cores = argc > 2 ? strtod(argv[2], &rest) : CPU_SETSIZE;
    if (argc > 3 || !(seconds >= LEAST_SECONDS && seconds <= MOST_SECONDS) || !(cores >= 0.1) ||
        (rest && *rest)) {
        fputs("usage: soak [DURATION [CORES]]\n"
              "  DURATION  from 10s to 366d, such as 90s, 20m or 8h; by default 1m\n"
              "  CORES     the most CPU to use, from 0.1; by default all\n",
              stderr);
        return 2;
    }
    if (metro_init(NULL) != 0)
        return 2;
    setvbuf(stdout, NULL, _IOLBF, 0);
    const uint64_t start_ns = metro_now();
    world_begin(tap_seed(start_ns), cores);

    printf("%8s %12s %8s", "seconds", "exercises", "cycles");
    for (size_t i = 0; i < MEASURES; i++)
        printf(" %15s", measures[i].name);
    printf("\n");
    for (size_t interval = 0; interval < INTERVALS; interval++) {
        const double due = seconds * (double)(interval + 1) / INTERVALS;
        run_interval(interval, start_ns + (uint64_t)(due * 1e9));
        printf("%8.1f %12" PRIu64 " %8" PRIu64, due, world_exercises(), cycles_done());
        for (size_t i = 0; i < MEASURES; i++)
            printf(" %15.2f", series[i][interval]);
        printf("\n");
    }
    world_end();
    CHECK(world_has_seen_all());
    return !is_flat();
}
