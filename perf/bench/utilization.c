/* utilization [LIVE_MB [MB_PER_S [SECONDS [WINDOW_MS [BURST_MB]]]]]: a thread reads its own clock
 * in a loop, over a table of short lists, and allocates at a fixed rate. One list in eight replaces
 * one in the table; the rest are garbage at once. With BURST_MB it allocates that much at a time,
 * as fast as it can. At a rate of 0 no cycle runs, and it sees only the machine's noise. */
#include "measure.h"

#include <inttypes.h>
#include <metro.h>
#include <stdio.h>
#include <stdlib.h>

#define LIST_LENGTH 8
#define LINK_BYTES 32 /* with its header */

typedef struct link link;
struct link {
    METRO_HANDLE(link) next;
    uint64_t payload[2];
};
METRO_TYPE(link, next);
METRO_HANDLE_ARRAY(lists, link);

static link *make_list(void)
{
    METRO_SCOPE;
    link *head = NULL;
    for (int i = 0; i < LIST_LENGTH; i++) {
        link *const added = metro_new(link);
        if (!added)
            give_up("an allocation failed");
        metro_set(added->next, head);
        head = added;
    }
    metro_return(head);
}

static lists *make_table(double live_bytes)
{
    const size_t length = (size_t)(live_bytes / (LIST_LENGTH * LINK_BYTES + sizeof(metro_handle)));
    lists *const table = metro_new_array(lists, length);
    if (!table || !length)
        give_up("the table does not fit");
    for (size_t i = 0; i < length; i++) {
        METRO_SCOPE;
        metro_array_set(table, i, make_list());
    }
    return table;
}

static void churn(gap_log *log, lists *table, double rate, double seconds, double burst_bytes)
{
    const size_t length = metro_array_length(table);
    uint64_t seed = 1;
    double allocated = 0;
    double allowed = 0;
    for (double elapsed = 0; elapsed < seconds;
         elapsed = (double)(gaps_tick(log) - log->start_ns) / 1e9) {
        if (elapsed * rate > allowed)
            allowed += burst_bytes;
        if (allocated >= allowed)
            continue;
        METRO_SCOPE;
        const link *const list = make_list();
        allocated += LIST_LENGTH * LINK_BYTES;
        if (next_random(&seed) % 8 == 0)
            metro_array_set(table, next_random(&seed) % length, list);
    }
}

int main(int argc, char **argv)
{
    const double live_bytes = argument(argc, argv, 1, 200) * 1e6;
    const double rate = argument(argc, argv, 2, 50) * 1e6;
    const double seconds = argument(argc, argv, 3, 10);
    const uint64_t window_ns = (uint64_t)(argument(argc, argv, 4, 10) * 1e6);
    const double burst_bytes = argument(argc, argv, 5, 0) * 1e6 + LIST_LENGTH * LINK_BYTES;
    METRO_SCOPE;
    lists *const table = make_table(live_bytes);
    metro_collect();

    struct metro_stats before;
    struct metro_stats after;
    metro_stats(&before, sizeof before);
    gap_log log;
    gaps_start(&log);
    churn(&log, table, rate, seconds, burst_bytes);
    metro_stats(&after, sizeof after);

    const double traced = (double)(after.traced_bytes - before.traced_bytes) + 1;
    const double collector_ns = (double)(after.collector_ns - before.collector_ns) + 1;
    printf("p1=%.3f least=%.3f p1_1ms=%.3f least_1ms=%.3f longest=%.3f ",
           gaps_utilization_quantile(&log, window_ns, 0.01),
           gaps_least_utilization(&log, window_ns), gaps_utilization_quantile(&log, 1000000, 0.01),
           gaps_least_utilization(&log, 1000000), (double)gaps_longest(&log) / 1e6);
    printf("cycles=%" PRIu64 " busy=%.3f breaches=%" PRIu64 " stalls=%" PRIu64
           " space=%.2f copied=%.4f "
           "defragment=%.3f internal=%.4f\n",
           after.cycles - before.cycles, collector_ns / 1e9 / seconds,
           after.breaches - before.breaches, after.stalls - before.stalls,
           (double)after.heap_limit / (double)after.live_bytes,
           (double)(after.copied_bytes - before.copied_bytes) / traced,
           (double)(after.defragment_ns - before.defragment_ns) / collector_ns,
           (double)after.internal_fragmentation / (double)after.live_bytes);
    free(log.gaps);
    return 0;
}
