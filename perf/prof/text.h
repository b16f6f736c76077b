/* Reports for a terminal. */
#ifndef PROF_TEXT_H
#define PROF_TEXT_H

#include "prof/analysis.h"

/* The summary is the report without its histogram, moments, phases and fragmentation. */
void print_summary(FILE *out, const analysis *it);
void print_report(FILE *out, const analysis *it);

/* A row of percentiles, and a histogram with a column, for each of `count` distributions. */
void print_percentiles(FILE *out, const char *const *titles, const distribution *each,
                       size_t count);
void print_histogram(FILE *out, const char *const *titles, const distribution *each, size_t count);

#endif
