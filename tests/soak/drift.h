/* Whether a series of measurements has crept upwards. */
#ifndef TESTS_SOAK_DRIFT_H
#define TESTS_SOAK_DRIFT_H

#include <stddef.h>

#define INTERVALS 20

/* The first intervals are a warm-up. Of the rest, this is the least of the last third over the
 * median of the first third. A busy machine only adds, so it must be busy throughout to count. */
double drift(const double series[INTERVALS]);

#endif
