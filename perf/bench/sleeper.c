/* sleeper [SECONDS [COLLECT]]: one thread sleeps holding ten million pointers, and another times
 * its own operations. With COLLECT 0 the second runs the same loop without allocating, so that no
 * cycle runs, and what it sees is the machine's noise. */
#include "measure.h"

#include <inttypes.h>
#include <metro.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define HELD 10000000

typedef struct cell cell;
struct cell {
    METRO_HANDLE(cell) next;
};
METRO_TYPE(cell, next);

static pthread_barrier_t ready;

static cell *make_cell(void)
{
    cell *const made = metro_new(cell);
    if (!made)
        give_up("an allocation failed");
    return made;
}

static void *hold_and_sleep(void *unused)
{
    METRO_SCOPE;
    for (int i = 0; i < HELD; i++)
        make_cell();
    pthread_barrier_wait(&ready);
    pause();
    return unused;
}

int main(int argc, char **argv)
{
    const uint64_t duration_ns = (uint64_t)(argument(argc, argv, 1, 2) * 1e9);
    const bool collect = argument(argc, argv, 2, 1) > 0;
    pthread_t sleeper;
    pthread_barrier_init(&ready, NULL, 2);
    if (pthread_create(&sleeper, NULL, hold_and_sleep, NULL) != 0)
        give_up("cannot start a thread");
    pthread_barrier_wait(&ready);
    METRO_SCOPE;
    cell *const anchor = make_cell();
    metro_collect();

    struct metro_stats before;
    struct metro_stats after;
    metro_stats(&before, sizeof before);
    gap_log log;
    gaps_start(&log);
    while (gaps_tick(&log) < log.start_ns + duration_ns) {
        METRO_SCOPE;
        metro_set(anchor->next, collect ? make_cell() : anchor);
        metro_get(anchor->next);
    }
    metro_stats(&after, sizeof after);
    printf("longest=%.1f p99=%.1f cycles=%" PRIu64 " stalls=%" PRIu64 "\n",
           (double)gaps_longest(&log) / 1e3, (double)gaps_quantile(&log, 0.99) / 1e3,
           after.cycles - before.cycles, after.stalls - before.stalls);
    free(log.gaps);
    return 0;
}
