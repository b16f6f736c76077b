/* server [LIVE_MB [SECONDS [RATE]]]: requests at a fixed rate, over a table of short lists. Each
 * reads a list and allocates 1 KB, of which an eighth replaces lists in the table. Its latency
 * counts from when it was due, so a pause delays all that queue behind it.
 *
 * With no live data a request does nothing, and the latency is the machine's noise. */
#include "../table.h"
#include "workload.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

#define LISTS_MADE 4

/* The plot has a point for each quarter of a nine, up to 99.999%. */
#define POINTS_PER_NINE 4
#define NINES 5

/* A table that has served for long has its lists in no order, which is harder to mark. */
static void shuffle(lists *table, uint64_t *seed)
{
    for (size_t i = metro_array_length(table) - 1; i > 0; i--) {
        METRO_SCOPE;
        const size_t other = next_random(seed) % (i + 1);
        link *const moved = metro_array_get(table, i);
        metro_array_set(table, i, metro_array_get(table, other));
        metro_array_set(table, other, moved);
    }
}

static uint64_t serve(lists *table, uint64_t *seed)
{
    METRO_SCOPE;
    link *it = metro_array_get(table, next_random(seed) % metro_array_length(table));
    uint64_t check = 0;
    for (; it; it = metro_get(it->next))
        check = digest(check, it->payload[0] += *seed);
    for (int i = 0; i < LISTS_MADE; i++)
        churn_once(table, seed);
    return check;
}

static double at_nines(const double *sorted, size_t count, double nines)
{
    return sorted[(size_t)((1 - pow(10, -nines)) * (double)(count - 1))];
}

static void print_latencies(double *latencies_us, size_t count)
{
    sort_numbers(latencies_us, count);
    printf("p99.9=%.1f longest=%.1f tail=", at_nines(latencies_us, count, 3),
           latencies_us[count - 1]);
    for (int point = 1; point <= NINES * POINTS_PER_NINE; point++)
        printf("%.2f%c", at_nines(latencies_us, count, (double)point / POINTS_PER_NINE),
               point < NINES * POINTS_PER_NINE ? ',' : ' ');
}

int main(int argc, char **argv)
{
    const double live_bytes = argument(argc, argv, 1, 200) * 1e6;
    const double rate = argument(argc, argv, 3, 100000);
    const size_t requests = (size_t)(argument(argc, argv, 2, 5) * rate);
    if (!requests)
        give_up("there is no time for a request");
    double *const latencies_us = needed(malloc(requests * sizeof *latencies_us));
    /* So that recording one takes no page fault. */
    memset(latencies_us, 1, requests * sizeof *latencies_us);
    METRO_SCOPE;
    uint64_t seed = 1;
    lists *const table = live_bytes > 0 ? make_table(live_bytes) : NULL;
    if (table)
        shuffle(table, &seed);
    /* Loading at full speed is over, as is any cycle that it left short of memory. */
    metro_collect();

    const stopwatch watch = stopwatch_start();
    uint64_t check = 0;
    for (size_t i = 0; i < requests; i++) {
        const uint64_t due_ns = watch.start_ns + (uint64_t)((double)i * 1e9 / rate);
        while (now_ns() < due_ns)
            continue;
        if (table)
            check = digest(check, serve(table, &seed));
        latencies_us[i] = (double)(now_ns() - due_ns) / 1e3;
    }
    print_latencies(latencies_us, requests);
    report_run(watch, check);
    free(latencies_us);
    if (table)
        release_table(table);
    return 0;
}
