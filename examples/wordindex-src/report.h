/* What wordindex prints about the run and the published index. */
#ifndef WORDINDEX_REPORT_H
#define WORDINDEX_REPORT_H

#include "pass.h"
#include "queries.h"

#include <stdio.h>

typedef struct indexing_totals {
    uint64_t passes; /* finished, the first included */
    uint64_t pass_ns;
    tally last;
} indexing_totals;

void report_progress(const char *activity, uint64_t elapsed_ns, const tally *so_far);
void report_summary(FILE *out, const indexing_totals *totals, const query_results *queries);
void report_out_of_memory(const indexing_totals *totals);
void report_word(const spelling *word);
void report_every_word(void);

#endif
