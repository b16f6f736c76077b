/* A window that starts in a pause loses nothing by sliding back to that pause's start, and one that
 * starts between two loses nothing by sliding forward to the next. So some worst window starts
 * where a pause does, and two indices that only advance find it. If that window reaches past the
 * end of the run, the one that ends with the run holds all its pauses, and is as bad. */
#include "prof/lane.h"

#include <math.h>
#include <stdlib.h>

const double percentiles[PERCENTILES] = {50, 90, 99, 99.9};

static uint64_t length_of(const span *it)
{
    return it->end_ns - it->start_ns;
}

uint64_t lane_total(const lane *it)
{
    if (!it->spans.count)
        return 0;
    const span *const last = &it->spans.items[it->spans.count - 1];
    return last->before_ns + length_of(last);
}

void lane_add(lane *to, uint64_t start_ns, uint64_t end_ns, unsigned cause)
{
    if (end_ns <= start_ns)
        return;
    const size_t count = to->spans.count;
    if (!count || start_ns >= to->spans.items[count - 1].end_ns) {
        const span added = {start_ns, end_ns, lane_total(to)};
        APPEND(to->spans, added);
        APPEND(to->causes, (uint8_t)cause);
        to->longest_part_ns = end_ns - start_ns;
        return;
    }
    span *const last = &to->spans.items[count - 1];
    last->end_ns = mtr_max(last->end_ns, end_ns);
    if (end_ns - start_ns > to->longest_part_ns) {
        to->longest_part_ns = end_ns - start_ns;
        to->causes.items[count - 1] = (uint8_t)cause;
    }
}

void lane_free(lane *it)
{
    free(it->spans.items);
    free(it->causes.items);
}

/* All that was lost before a time, given the last span that starts by then. */
static uint64_t lost_by(const span *last, uint64_t time_ns)
{
    return last->before_ns + mtr_min(time_ns, last->end_ns) - last->start_ns;
}

static uint64_t lost_before(const lane *it, uint64_t time_ns)
{
    size_t low = 0;
    for (size_t high = it->spans.count; low < high;) {
        const size_t middle = (low + high) / 2;
        if (it->spans.items[middle].start_ns <= time_ns)
            low = middle + 1;
        else
            high = middle;
    }
    return low ? lost_by(&it->spans.items[low - 1], time_ns) : 0;
}

uint64_t lane_within(const lane *it, uint64_t start_ns, uint64_t end_ns)
{
    return lost_before(it, end_ns) - lost_before(it, start_ns);
}

static void lower_slices(slicing *slices, const span *first, uint64_t window_ns, double utilization)
{
    /* A pause longer than the window fills every window that starts early enough in it. */
    const uint64_t from_ns = mtr_excess(first->start_ns, slices->start_ns);
    const uint64_t to_ns = from_ns + mtr_excess(length_of(first), window_ns);
    for (uint64_t i = from_ns / slices->slice_ns; i < SLICES && i * slices->slice_ns <= to_ns; i++)
        if (utilization < slices->least[i])
            slices->least[i] = utilization;
}

window lane_worst_window(const lane *it, uint64_t window_ns, slicing *slices)
{
    const span *const spans = it->spans.items;
    uint64_t most_ns = 0;
    uint64_t start_ns = 0;
    for (size_t first = 0, last = 0; first < it->spans.count; first++) {
        const uint64_t end_ns = spans[first].start_ns + window_ns;
        while (last + 1 < it->spans.count && spans[last + 1].start_ns <= end_ns)
            last++;
        const uint64_t lost_ns = lost_by(&spans[last], end_ns) - spans[first].before_ns;
        if (lost_ns > most_ns) {
            most_ns = lost_ns;
            start_ns = spans[first].start_ns;
        }
        if (slices)
            lower_slices(slices, &spans[first], window_ns,
                         (double)(window_ns - lost_ns) / (double)window_ns);
    }
    return (window){start_ns, (double)(window_ns - most_ns) / (double)window_ns};
}

double bin_start_ns(size_t bin)
{
    return exp2((double)bin / 2);
}

static size_t bin_of(uint64_t length_ns)
{
    const size_t octave = (size_t)(63 - __builtin_clzll(length_ns));
    return 2 * octave + ((double)length_ns >= M_SQRT2 * (double)(UINT64_C(1) << octave));
}

/* The value that has `rank` others before it, a byte at a time from the top: linear for any input.
 * Those that share the bytes found so far are gathered at the front. */
static uint64_t select_rank(uint64_t *values, size_t count, size_t rank, uint64_t largest)
{
    for (int shift = (63 - __builtin_clzll(largest)) / 8 * 8; shift >= 0; shift -= 8) {
        size_t counts[256] = {0};
        for (size_t i = 0; i < count; i++)
            counts[values[i] >> shift & 0xff]++;
        size_t byte = 0;
        for (; rank >= counts[byte]; byte++)
            rank -= counts[byte];
        size_t kept = 0;
        for (size_t i = 0; i < count; i++) {
            const uint64_t value = values[i];
            if ((value >> shift & 0xff) == byte) {
                values[i] = values[kept];
                values[kept++] = value;
            }
        }
        count = kept;
    }
    return values[0];
}

distribution distribution_of(const lane *lanes, size_t lane_count)
{
    distribution result = {0};
    for (size_t i = 0; i < lane_count; i++) {
        result.count += lanes[i].spans.count;
        result.total_ns += lane_total(&lanes[i]);
    }
    uint64_t *const lengths = allocate(result.count, sizeof *lengths);
    size_t count = 0;
    for (size_t i = 0; i < lane_count; i++) {
        for (size_t j = 0; j < lanes[i].spans.count; j++) {
            const uint64_t length_ns = length_of(&lanes[i].spans.items[j]);
            lengths[count++] = length_ns;
            result.max_ns = mtr_max(result.max_ns, length_ns);
            result.bins[bin_of(length_ns)]++;
        }
    }
    for (size_t i = 0; i < PERCENTILES && count; i++) {
        const size_t thousandths = (size_t)lround(10 * percentiles[i]);
        result.percentile_ns[i] =
            select_rank(lengths, count, (count * thousandths - 1) / 1000, result.max_ns);
    }
    free(lengths);
    return result;
}
