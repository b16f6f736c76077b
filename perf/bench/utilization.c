/* utilization [LIVE_MB [MB_PER_S [SECONDS [WINDOW_MS [BURST_MB]]]]]: a thread reads its own clock
 * in a loop, and churns a table at a fixed rate. With BURST_MB it allocates that much at a time, as
 * fast as it can. */
#include "measure.h"
#include "table.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

static void churn(gap_log *log, lists *table, double rate, double seconds, double burst_bytes)
{
    uint64_t seed = 1;
    double allocated = 0;
    double allowed = 0;
    const uint64_t end_ns = log->start_ns + (uint64_t)(seconds * 1e9);
    while (gaps_tick(log) < end_ns) {
        const double elapsed = (double)(log->last_ns - log->start_ns) / 1e9;
        if (elapsed * rate > allowed)
            allowed += burst_bytes;
        if (allocated >= allowed)
            continue;
        churn_once(table, &seed);
        allocated += LIST_BYTES;
    }
}

int main(int argc, char **argv)
{
    const double live_bytes = argument(argc, argv, 1, 200) * 1e6;
    const double rate = argument(argc, argv, 2, 50) * 1e6;
    const double seconds = argument(argc, argv, 3, 10);
    const uint64_t window_ns = (uint64_t)(argument(argc, argv, 4, 10) * 1e6);
    const double burst_bytes = argument(argc, argv, 5, 0) * 1e6 + LIST_BYTES;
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
