/* The report as one HTML page, with no script and nothing to fetch. */
#ifndef PROF_PAGE_H
#define PROF_PAGE_H

#include "prof/analysis.h"

#define MOST_TRACES 2U

/* With two traces, it compares them. `names` are their files'. */
void print_page(FILE *out, const analysis *const *traces, const char *const *names, size_t count);

#endif
