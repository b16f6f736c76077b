#include "soak/drift.h"

#include <stdlib.h>
#include <string.h>

#define WARM_UP 2
#define THIRD ((INTERVALS - WARM_UP) / 3)

static int by_value(const void *left, const void *right)
{
    const double a = *(const double *)left;
    const double b = *(const double *)right;
    return (a > b) - (a < b);
}

static double ranked(const double *third, size_t rank)
{
    double sorted[THIRD];
    memcpy(sorted, third, sizeof sorted);
    qsort(sorted, THIRD, sizeof *sorted, by_value);
    return sorted[rank];
}

double drift(const double series[INTERVALS])
{
    return ranked(series + INTERVALS - THIRD, 0) / ranked(series + WARM_UP, THIRD / 2);
}
