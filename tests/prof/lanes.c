/* Utilization and percentiles, against brute force and against the formula. */
#include "prof/analysis.h"
#include "support/tap.h"

#include <math.h>
#include <stdlib.h>

#define TICKS 600U

typedef struct timeline {
    lane pauses;
    unsigned busy_before[TICKS + 1];
} timeline;

/* Pauses overlap, touch, and reach both ends. */
static timeline random_timeline(uint64_t *seed)
{
    timeline made = {0};
    const uint64_t rarity = 1 + tap_random(seed) % 60;
    const uint64_t longest = 1 + tap_random(seed) % 40;
    for (uint64_t tick = 0, until = 0; tick < TICKS; tick++) {
        if (tap_random(seed) % rarity == 0) {
            const uint64_t end = mtr_min(tick + tap_random(seed) % (longest + 1), TICKS);
            lane_add(&made.pauses, tick, end, CAUSE_QUANTUM);
            until = mtr_max(until, end);
        }
        made.busy_before[tick + 1] = made.busy_before[tick] + (tick < until);
    }
    return made;
}

static void against_brute_force(void)
{
    uint64_t seed = tap_seed(1);
    for (int round = 0; round < 3000; round++) {
        timeline made = random_timeline(&seed);
        const unsigned length = 1 + (unsigned)(tap_random(&seed) % (round % 2 ? TICKS : 50));
        unsigned most = 0;
        for (unsigned start = 0; start + length <= TICKS; start++) {
            const unsigned busy = made.busy_before[start + length] - made.busy_before[start];
            CHECK_CMP(lane_within(&made.pauses, start, start + length), ==, busy);
            most = busy > most ? busy : most;
        }
        slicing slices = {.slice_ns = 2};
        for (size_t i = 0; i < SLICES; i++)
            slices.least[i] = 1;
        const window worst = lane_worst_window(&made.pauses, length, &slices);
        CHECK_CMP(lround(worst.utilization * length), ==, length - most);
        CHECK_CMP(lane_within(&made.pauses, worst.start_ns, worst.start_ns + length), ==, most);
        CHECK(slices.least[worst.start_ns / 2] == worst.utilization);
        lane_free(&made.pauses);
    }
}

static void against_the_formula(void)
{
    uint64_t seed = tap_seed(2);
    for (int round = 0; round < 2000; round++) {
        const uint64_t run = 1 + tap_random(&seed) % 1000;
        const uint64_t pause = 1 + tap_random(&seed) % 1000;
        const uint64_t length = 1 + tap_random(&seed) % (20 * (run + pause));
        lane perfect = {0};
        for (uint64_t i = 0; i < 25; i++)
            lane_add(&perfect, i * (run + pause), i * (run + pause) + pause, CAUSE_QUANTUM);
        const uint64_t periods = length / (run + pause);
        const double formula =
            (double)(periods * run + mtr_excess(length - periods * (run + pause), pause)) /
            (double)length;
        CHECK_BETWEEN(lane_worst_window(&perfect, length, NULL).utilization - formula, -1e-12,
                      1e-12);
        const double share = (double)run / (double)(run + pause);
        CHECK_BETWEEN(ideal_utilization(share, (double)pause, (double)length) - formula, -1e-9,
                      1e-9);
        lane_free(&perfect);
    }
}

static void percentiles_are_exact(void)
{
    static const size_t thousandths[PERCENTILES] = {500, 900, 990, 999};
    static uint64_t lengths[3000];
    uint64_t seed = tap_seed(3);
    for (int round = 0; round < 200; round++) {
        const size_t count = 1 + tap_random(&seed) % (round % 2 ? COUNT_OF(lengths) : 12);
        const uint64_t range = UINT64_C(1) << tap_random(&seed) % 40;
        lane lanes[2] = {0};
        for (size_t i = 0; i < count; i++) {
            lengths[i] = 1 + tap_random(&seed) % range;
            lane_add(&lanes[i % 2], i * range, i * range + lengths[i], CAUSE_QUANTUM);
        }
        const distribution found = distribution_of(lanes, 2);
        for (size_t which = 0; which < PERCENTILES; which++) {
            size_t under = 0;
            size_t up_to = 0;
            for (size_t i = 0; i < count; i++) {
                under += lengths[i] < found.percentile_ns[which];
                up_to += lengths[i] <= found.percentile_ns[which];
            }
            CHECK(1000 * under < thousandths[which] * count);
            CHECK(1000 * up_to >= thousandths[which] * count);
        }
        uint64_t binned = 0;
        for (size_t bin = 0; bin < BINS; bin++)
            binned += found.bins[bin];
        CHECK_CMP(binned, ==, count);
        lane_free(&lanes[0]);
        lane_free(&lanes[1]);
    }
}

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    tap_case("MMU of random pauses equals that of every window, tried in turn",
             against_brute_force);
    tap_case("MMU of a perfect schedule equals the formula", against_the_formula);
    tap_case("percentiles are exact", percentiles_are_exact);
    return tap_end();
}
