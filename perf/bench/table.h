/* The live data of the latency benchmarks: a table of short lists. */
#ifndef BENCH_TABLE_H
#define BENCH_TABLE_H

#include <metro.h>

#define LIST_LENGTH 8
#define LINK_BYTES ((size_t)32) /* with its header */
#define LIST_BYTES (LIST_LENGTH * LINK_BYTES)

typedef struct link link;
struct link {
    METRO_HANDLE(link) next;
    uint64_t payload[2];
};
METRO_TYPE(link, next);
METRO_HANDLE_ARRAY(lists, link);

link *make_list(void);
lists *make_table(double live_bytes);

/* Makes a list. One in eight replaces one in the table, and the rest are garbage at once. */
void churn_once(lists *table, uint64_t *seed);

void release_table(lists *table);

#endif
