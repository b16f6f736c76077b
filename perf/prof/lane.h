/* A lane is the pauses of one thread or one core: in order, and never overlapping. */
#ifndef PROF_LANE_H
#define PROF_LANE_H

#include "prof/common.h"

typedef struct span {
    uint64_t start_ns;
    uint64_t end_ns;
    uint64_t before_ns; /* the sum of the lane's earlier spans */
} span;

typedef struct lane {
    LIST(span) spans;
    LIST(uint8_t) causes; /* of each span's longest part */
    uint64_t longest_part_ns;
} lane;

/* Pauses come in the order of their starts. One that overlaps the last becomes part of it. */
void lane_add(lane *to, uint64_t start_ns, uint64_t end_ns, unsigned cause);
void lane_free(lane *it);

uint64_t lane_total(const lane *it);
uint64_t lane_within(const lane *it, uint64_t start_ns, uint64_t end_ns);

typedef struct window {
    uint64_t start_ns;
    double utilization;
} window;

#define SLICES 400U

/* A run cut into equal slices, each with the least utilization of the windows that start in it. */
typedef struct slicing {
    uint64_t start_ns;
    uint64_t slice_ns;
    double least[SLICES];
} slicing;

/* The exact minimum mutator utilization, in linear time. It also lowers `slices`, unless NULL. */
window lane_worst_window(const lane *it, uint64_t window_ns, slicing *slices);

/* Bin i is of the lengths from 2^(i/2) ns to 2^((i+1)/2) ns. */
#define BINS 128U
#define PERCENTILES 4U

extern const double percentiles[PERCENTILES];

typedef struct distribution {
    uint64_t count;
    uint64_t total_ns;
    uint64_t max_ns;
    uint64_t percentile_ns[PERCENTILES]; /* exact, by nearest rank */
    uint64_t bins[BINS];
} distribution;

distribution distribution_of(const lane *lanes, size_t lane_count);
double bin_start_ns(size_t bin);

#endif
