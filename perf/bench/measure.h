/* What the benchmarks share. Each prints one line of name=value pairs, which run.sh reads. */
#ifndef BENCH_MEASURE_H
#define BENCH_MEASURE_H

#include <stddef.h>
#include <stdint.h>

uint64_t now_ns(void);
uint64_t next_random(uint64_t *state);
double peak_resident_mib(void);

void sort_numbers(double *values, size_t count);

typedef struct stopwatch {
    uint64_t start_ns;
    double cpu_seconds;
} stopwatch;

stopwatch stopwatch_start(void);

/* Ends the line with the time and memory used, `check`, and the library that has malloc. */
void report_run(stopwatch watch, uint64_t check);

/* Argument `index` as a number, or `fallback` if there is none. */
double argument(int argc, char **argv, int index, double fallback);

_Noreturn void give_up(const char *why);

/* A thread that reads the clock in a tight loop sees what was taken from it as gaps. */
typedef struct gap_log {
    uint64_t start_ns;
    uint64_t last_ns;
    size_t count;
    size_t capacity;
    struct gap {
        uint64_t start_ns;
        uint64_t end_ns;
    } * gaps;
} gap_log;

void gaps_start(gap_log *log);

/* Call it at least every microsecond. Returns the time. */
uint64_t gaps_tick(gap_log *log);

uint64_t gaps_longest(const gap_log *log);

/* The length that `share` of the gaps do not exceed. */
uint64_t gaps_quantile(const gap_log *log, double share);

/* The exact least share of any window that was not in a gap. */
double gaps_least_utilization(const gap_log *log, uint64_t window_ns);

/* The utilization that `share` of the windows fall short of, of windows a tenth of one apart. */
double gaps_utilization_quantile(const gap_log *log, uint64_t window_ns, double share);

#endif
