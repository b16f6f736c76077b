/* Timing two ways to do one job against each other, in one process. */
#ifndef BENCH_TURNS_H
#define BENCH_TURNS_H

#include "../workloads/workload.h"

/* Returns a digest of what it read. The turn varies its input. */
typedef uint64_t way(uint64_t turn);

/* The median over the turns, each of which times both, of `tried`'s time over `plain`'s. */
static inline double time_ratio(way *tried, way *plain, size_t turns)
{
    way *const ways[] = {tried, plain};
    double *const ratios = needed(calloc(turns + 1, sizeof *ratios));
    for (size_t turn = 0; turn < turns; turn++) {
        uint64_t spent_ns[2];
        uint64_t checks[2];
        for (size_t i = 0; i < 2; i++) {
            const size_t which = (turn + i) % 2;
            const uint64_t start_ns = now_ns();
            checks[which] = ways[which](turn);
            spent_ns[which] = now_ns() - start_ns;
        }
        if (checks[0] != checks[1])
            give_up("two ways to do one job disagree");
        ratios[turn] = (double)spent_ns[0] / (double)spent_ns[1];
    }
    sort_numbers(ratios, turns);
    const double median = ratios[turns / 2];
    free(ratios);
    return median;
}

#endif
