#include "histogram.h"

void histogram_add(histogram *durations, uint64_t ns)
{
    uint64_t shift = 0;
    while (ns >> shift >= UINT64_C(2) * HISTOGRAM_STEPS)
        shift++;
    durations->buckets[shift * HISTOGRAM_STEPS + (ns >> shift)]++;
    durations->count++;
    if (ns > durations->max_ns)
        durations->max_ns = ns;
}

static uint64_t longest_in(uint64_t bucket)
{
    const uint64_t shift = bucket < HISTOGRAM_STEPS ? 0 : bucket / HISTOGRAM_STEPS - 1;
    return ((bucket - shift * HISTOGRAM_STEPS + 1) << shift) - 1;
}

uint64_t histogram_percentile(const histogram *durations, uint32_t per_mille)
{
    const uint64_t rank = (durations->count * per_mille + 999) / 1000;
    uint64_t bucket = 0;
    for (uint64_t seen = durations->buckets[0]; seen < rank; seen += durations->buckets[bucket])
        bucket++;
    const uint64_t ns = longest_in(bucket);
    return ns < durations->max_ns ? ns : durations->max_ns;
}
