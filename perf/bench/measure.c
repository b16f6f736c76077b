#include "measure.h"

#include <dlfcn.h>
#include <inttypes.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <time.h>

/* Anything shorter is taken for the loop's own work. */
#define LEAST_GAP_NS 2000U
#define MOST_GAPS ((size_t)1 << 20)

uint64_t now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

uint64_t next_random(uint64_t *state)
{
    *state = *state * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
    return *state >> 24;
}

double peak_resident_mib(void)
{
    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    return (double)usage.ru_maxrss / 1024;
}

static double cpu_seconds(void)
{
    struct timespec used;
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &used);
    return (double)used.tv_sec + (double)used.tv_nsec / 1e9;
}

stopwatch stopwatch_start(void)
{
    return (stopwatch){now_ns(), cpu_seconds()};
}

void report_run(stopwatch watch, uint64_t check)
{
    const stopwatch end = stopwatch_start();
    Dl_info place;
    const bool is_shared = dladdr(dlsym(RTLD_DEFAULT, "malloc"), &place);
    printf("seconds=%.4f cpu=%.4f resident=%.1f check=%" PRIx64 " malloc=%s\n",
           (double)(end.start_ns - watch.start_ns) / 1e9, end.cpu_seconds - watch.cpu_seconds,
           peak_resident_mib(), check, is_shared ? basename(place.dli_fname) : "static");
}

double argument(int argc, char **argv, int index, double fallback)
{
    if (index >= argc)
        return fallback;
    char *end;
    const double value = strtod(argv[index], &end);
    if (end == argv[index] || *end || !(value >= 0))
        give_up("an argument is not a number");
    return value;
}

void give_up(const char *why)
{
    fprintf(stderr, "benchmark failed: %s\n", why);
    exit(1);
}

static void *allocate(size_t count, size_t size)
{
    void *const memory = calloc(count + 1, size);
    if (!memory)
        give_up("out of memory");
    return memory;
}

void gaps_start(gap_log *log)
{
    *log = (gap_log){.capacity = MOST_GAPS, .gaps = allocate(MOST_GAPS, sizeof *log->gaps)};
    /* So that logging a gap takes no page fault. */
    memset(log->gaps, 1, MOST_GAPS * sizeof *log->gaps);
    log->start_ns = log->last_ns = now_ns();
}

uint64_t gaps_tick(gap_log *log)
{
    const uint64_t now = now_ns();
    if (now - log->last_ns >= LEAST_GAP_NS) {
        if (log->count == log->capacity)
            give_up("too many gaps");
        log->gaps[log->count++] = (struct gap){log->last_ns, now};
    }
    log->last_ns = now;
    return now;
}

static int compare(const void *left, const void *right)
{
    const double a = *(const double *)left;
    const double b = *(const double *)right;
    return (a > b) - (a < b);
}

void sort_numbers(double *values, size_t count)
{
    qsort(values, count, sizeof *values, compare);
}

/* Frees the values. */
static double quantile(double *values, size_t count, double share)
{
    sort_numbers(values, count);
    const double value = values[count ? (size_t)(share * (double)(count - 1)) : 0];
    free(values);
    return value;
}

uint64_t gaps_quantile(const gap_log *log, double share)
{
    double *const lengths = allocate(log->count, sizeof *lengths);
    for (size_t i = 0; i < log->count; i++)
        lengths[i] = (double)(log->gaps[i].end_ns - log->gaps[i].start_ns);
    return (uint64_t)quantile(lengths, log->count, share);
}

uint64_t gaps_longest(const gap_log *log)
{
    return gaps_quantile(log, 1);
}

/* *first is where to look from, for a later window too. */
static double utilization_at(const gap_log *log, size_t *first, uint64_t start_ns,
                             uint64_t window_ns)
{
    const uint64_t end_ns = start_ns + window_ns;
    while (*first < log->count && log->gaps[*first].end_ns <= start_ns)
        ++*first;
    uint64_t lost_ns = 0;
    for (const struct gap *gap = &log->gaps[*first];
         gap < log->gaps + log->count && gap->start_ns < end_ns; gap++)
        lost_ns += (gap->end_ns < end_ns ? gap->end_ns : end_ns) -
                   (gap->start_ns > start_ns ? gap->start_ns : start_ns);
    return 1 - (double)lost_ns / (double)window_ns;
}

double gaps_least_utilization(const gap_log *log, uint64_t window_ns)
{
    double least = 1;
    size_t first = 0;
    for (size_t i = 0; i < log->count; i++) {
        const double utilization = utilization_at(log, &first, log->gaps[i].start_ns, window_ns);
        least = utilization < least ? utilization : least;
    }
    return least;
}

double gaps_utilization_quantile(const gap_log *log, uint64_t window_ns, double share)
{
    const uint64_t stride_ns = window_ns / 10;
    if (log->last_ns - log->start_ns < 2 * window_ns)
        give_up("the run is too short for the window");
    const size_t count = (log->last_ns - log->start_ns - window_ns) / stride_ns;
    double *const windows = allocate(count, sizeof *windows);
    size_t first = 0;
    for (size_t i = 0; i < count; i++)
        windows[i] = utilization_at(log, &first, log->start_ns + i * stride_ns, window_ns);
    return quantile(windows, count, share);
}
