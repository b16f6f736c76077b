/* requests [LIVE_MB [ALLOCATED_MB]]: a fixed amount of work, as fast as it goes. Each request sums
 * a few lists of the table, and then churns it once. */
#include "measure.h"
#include "table.h"

#include <inttypes.h>
#include <stdio.h>

#define LISTS_READ 4

static uint64_t count_links(const lists *table, size_t index)
{
    METRO_SCOPE;
    uint64_t count = 0;
    for (const link *it = metro_array_get(table, index); it; it = metro_get(it->next))
        count++;
    return count;
}

int main(int argc, char **argv)
{
    METRO_SCOPE;
    lists *const table = make_table(argument(argc, argv, 1, 30) * 1e6);
    const uint64_t requests = (uint64_t)(argument(argc, argv, 2, 1000) * 1e6 / LIST_BYTES);
    metro_collect();
    struct metro_stats before;
    struct metro_stats after;
    metro_stats(&before, sizeof before);
    uint64_t seed = 1;
    const uint64_t start_ns = now_ns();
    for (uint64_t i = 0; i < requests; i++) {
        for (int read = 0; read < LISTS_READ; read++)
            if (count_links(table, next_random(&seed) % metro_array_length(table)) != LIST_LENGTH)
                give_up("a list is corrupt");
        churn_once(table, &seed);
    }
    const double seconds = (double)(now_ns() - start_ns) / 1e9;
    metro_stats(&after, sizeof after);
    printf("seconds=%.3f cycles=%" PRIu64 " stalls=%" PRIu64 "\n", seconds,
           after.cycles - before.cycles, after.stalls - before.stalls);
    return 0;
}
