/* Durations in constant memory: 64 buckets to each doubling, so a percentile is within 2%. */
#ifndef WORDINDEX_HISTOGRAM_H
#define WORDINDEX_HISTOGRAM_H

#include <stdint.h>

#define HISTOGRAM_STEPS 64U

typedef struct histogram {
    uint64_t count;
    uint64_t max_ns;
    uint64_t buckets[64 * HISTOGRAM_STEPS];
} histogram;

void histogram_add(histogram *durations, uint64_t ns);

/* A duration that `per_mille` thousandths of them do not exceed. Errs on the high side. */
uint64_t histogram_percentile(const histogram *durations, uint32_t per_mille);

#endif
