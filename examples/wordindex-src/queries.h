/* The thread that queries the published index at a fixed rate, and checks what it is told. */
#ifndef WORDINDEX_QUERIES_H
#define WORDINDEX_QUERIES_H

#include "histogram.h"
#include "words.h"

typedef struct query_results {
    histogram idle;
    histogram reindexing;
    uint64_t behind_ns; /* how overdue the next query was at the end */
    uint64_t checks;
    uint64_t wrong_answers;
    spelling first_wrong;
} query_results;

/* Draws the words to ask for from the published index, each as often as it occurs there. */
void queries_prepare(void);

/* False if the system refuses another thread. */
bool queries_start(uint64_t per_second);

/* Queries that are due from now on count as made during re-indexing. */
void queries_note_reindexing(void);

uint64_t queries_answered(void);

/* Stops the thread if it was started, and checks all of the published index once more. */
const query_results *queries_finish(void);

#endif
