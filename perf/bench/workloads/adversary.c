/* adversary [FILL_MIB [SIZES [HOLD [READ]]]]: fills FILL_MIB with objects of one size, keeps every
 * eighth, and goes on to a size twice as large. With HOLD, the whole fill is live before it is
 * thinned. Unless READ is 0, another thread reads all the survivors in a loop; only Metro's handles
 * allow that. */
#include "workload.h"

#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>

typedef struct item item;
struct item {
    METRO_HANDLE(item) next;
    uint64_t stamps[]; /* the first and the last give the object's size in words */
};
METRO_TYPE(item, next);

static METRO_HANDLE(item) survivors;
static _Atomic bool finished;
static uint64_t reads;

static uint64_t read_survivors(void)
{
    METRO_SCOPE;
    uint64_t count = 0;
    for (const item *it = metro_get(survivors); it; it = metro_keep(metro_get(it->next)), count++)
        if (it->stamps[it->stamps[0] - 2] != it->stamps[0])
            give_up("a survivor is corrupt");
    return count;
}

static void *keep_reading(void *unused)
{
    while (!finished)
        reads += read_survivors();
    return unused;
}

static void release_items(item *it)
{
    while (MUST_FREE && it) {
        item *const next = metro_get(it->next);
        release(it);
        it = next;
    }
}

/* Returns the number of survivors that it adds. */
static uint64_t fill_and_thin(uint64_t bytes, uint64_t words, bool hold)
{
    METRO_SCOPE;
    const uint64_t count = bytes / (words * sizeof(uint64_t));
    item *doomed = NULL;
    for (uint64_t i = 0; i < count; i++) {
        item *const added = needed(metro_new_flex(item, stamps, words - 1));
        added->stamps[0] = added->stamps[words - 2] = words;
        if (i % 8 == 0) {
            metro_set(added->next, metro_get(survivors));
            metro_set(survivors, added);
        } else if (hold) {
            metro_set(added->next, doomed);
            doomed = added;
        } else {
            release(added);
        }
        metro_keep(doomed);
    }
    release_items(doomed);
    return (count + 7) / 8;
}

int main(int argc, char **argv)
{
    const uint64_t bytes = (uint64_t)(argument(argc, argv, 1, 64) * 0x1p20);
    const uint64_t sizes = (uint64_t)argument(argc, argv, 2, 8);
    const bool hold = argument(argc, argv, 3, 0) > 0;
    const bool has_reader = argument(argc, argv, 4, 1) > 0;
    const stopwatch watch = stopwatch_start();
    pthread_t reader;
    if (metro_root_add(&survivors) != 0 ||
        (has_reader && pthread_create(&reader, NULL, keep_reading, NULL) != 0))
        give_up("cannot start");
    uint64_t expected = 0;
    for (uint64_t round = 0; round < sizes; round++)
        expected += fill_and_thin(bytes, (UINT64_C(4) << round) - 1, hold);
    finished = true;
    if (has_reader)
        pthread_join(reader, NULL);
    if (read_survivors() != expected)
        give_up("survivors were lost");

    struct metro_stats stats;
    metro_stats(&stats, sizeof stats);
    printf("cycles=%" PRIu64 " moved=%" PRIu64 " cancelled=%.4f defragment=%.3f reads=%" PRIu64 " ",
           stats.cycles, stats.moved_objects,
           (double)stats.cancelled_moves /
               (double)(stats.cancelled_moves + stats.moved_objects + 1),
           (double)stats.defragment_ns / (double)(stats.collector_ns + 1), reads);
    report_run(watch, expected);
    release_items(metro_get(survivors));
    return 0;
}
