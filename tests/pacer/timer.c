/* The arithmetic of the `time` schedule, on a fake clock and with fake steps. */
#include "pacer/timer.h"
#include "base/clock.h"
#include "base/counter.h"
#include "support/hooks.h"
#include "support/pauses.h"
#include "support/tap.h"

#define WAKE_UP_NS 14000

static uint64_t seed = 1;
static double unit_ns;
static bool has_noise; /* steps vary in cost, and handshakes block */
static bool wakes_late;
static uint64_t longest_run_ns;

static mtr_step fake_step(int64_t budget, uint64_t start_ns)
{
    const double cost_ns = has_noise ? (double)(1 + tap_random(&seed) % 40) : unit_ns;
    static int blocked_steps;
    if (has_noise && !blocked_steps && tap_random(&seed) % 32 == 0)
        blocked_steps = 4;
    if (blocked_steps) {
        blocked_steps--;
        return (mtr_step){MTR_BLOCKED, start_ns + MTR_US, {0}};
    }
    return (mtr_step){MTR_WORKING, start_ns + (uint64_t)((double)budget * cost_ns), {0}};
}

/* Returns the share of all the time that the collector had. */
static double simulate(uint64_t quantum_ns, uint64_t window_ns, double utilization)
{
    static mtr_timer timer;
    mtr_stride stride = {0};
    mtr_timer_init(&timer, quantum_ns, window_ns);
    pauses_clear();
    longest_run_ns = 0;
    uint64_t now_ns = MTR_SECOND;
    while (now_ns < MTR_SECOND + 100 * window_ns) {
        const mtr_slot slot = mtr_timer_next(&timer, 1 - utilization);
        now_ns = mtr_max(now_ns, slot.due_ns);
        if (wakes_late && tap_random(&seed) % 4 == 0)
            now_ns += tap_random(&seed) % window_ns;
        const uint64_t start_ns = now_ns + WAKE_UP_NS / 2;
        const uint64_t end_ns =
            mtr_run_steps(&stride, fake_step, start_ns, start_ns + slot.run_ns).end_ns;
        mtr_timer_charge(&timer, slot, start_ns, end_ns, end_ns - start_ns + WAKE_UP_NS / 2);
        longest_run_ns = mtr_max(longest_run_ns, end_ns - start_ns);
        pauses_add(now_ns, end_ns + WAKE_UP_NS / 2);
        now_ns = end_ns + WAKE_UP_NS / 2;
    }
    return (double)pauses_within(0, now_ns) / (double)(now_ns - MTR_SECOND);
}

static void check_all_settings(double least_use_of_share)
{
    static const uint64_t quanta_ns[] = {50000, 100000, 1000000, 6000000, 12200000};
    static const double targets[] = {0.45, 0.5, 0.7, 0.85};
    for (size_t q = 0; q < sizeof quanta_ns / sizeof *quanta_ns; q++) {
        for (size_t t = 0; t < sizeof targets / sizeof *targets; t++) {
            const double share = simulate(quanta_ns[q], 10 * quanta_ns[q], targets[t]);
            CHECK_BETWEEN(pauses_mmu(10 * quanta_ns[q]), targets[t] - 0.002, 1);
            CHECK_BETWEEN(share / (1 - targets[t]), least_use_of_share, 1.01);
            CHECK_CMP(longest_run_ns, <=, quanta_ns[q]);
        }
    }
}

static void steady_steps(void)
{
    unit_ns = 30;
    check_all_settings(0.95);
}

static void noisy_steps(void)
{
    has_noise = true;
    check_all_settings(0.8);
}

static void late_wake_ups(void)
{
    unit_ns = 30;
    wakes_late = true;
    check_all_settings(0.3);
}

static double ideal_utilization(double window, double mutator, double collector)
{
    const double periods = (double)(uint64_t)(window / (mutator + collector));
    return (periods * mutator +
            mtr_larger(0, window - periods * (mutator + collector) - collector)) /
           window;
}

static void matches_the_formula(void)
{
    unit_ns = 30;
    simulate(12200000, 22200000, 10 / 22.2);
    for (uint64_t window_ns = 5 * MTR_MS; window_ns < 200 * MTR_MS; window_ns += 1700000) {
        const double ideal = ideal_utilization((double)window_ns, 10e6, 12.2e6);
        CHECK_BETWEEN(pauses_mmu(window_ns), ideal - 0.002, ideal + 0.002);
    }
}

static void overrun_is_paid_back(void)
{
    static mtr_timer timer;
    mtr_timer_init(&timer, 100 * MTR_US, MTR_MS);
    const mtr_slot slot = mtr_timer_next(&timer, 0.3);
    const uint64_t end_ns = MTR_SECOND + 586 * MTR_US;
    CHECK_BETWEEN(mtr_timer_charge(&timer, slot, MTR_SECOND, end_ns, 586 * MTR_US), 0.399, 0.401);
    CHECK_BETWEEN(mtr_timer_next(&timer, 0.3).due_ns - end_ns, 1400 * MTR_US, 1410 * MTR_US);
}

static void preemption_is_not_charged(void)
{
    static mtr_timer timer;
    mtr_timer_init(&timer, 100 * MTR_US, MTR_MS);
    const mtr_slot slot = mtr_timer_next(&timer, 0.3);
    CHECK_BETWEEN(mtr_timer_charge(&timer, slot, MTR_SECOND, MTR_SECOND + 3 * MTR_MS, 86 * MTR_US),
                  0.899, 0.901);
}

static void window_matches_brute_force(void)
{
    static mtr_window window;
    seed = tap_seed(1);
    uint64_t now_ns = MTR_SECOND;
    for (int i = 0; i < 6000; i++) {
        /* From pauses so dense that they share entries, to some longer than the window. */
        const uint64_t scale = UINT64_C(1) << (8 + i / 100 % 14);
        const uint64_t start_ns = now_ns + 1 + tap_random(&seed) % scale;
        now_ns = start_ns + 1 + tap_random(&seed) % scale;
        pauses_add(start_ns, now_ns);
        const double exact = 1 - (double)pauses_within(now_ns - MTR_MS, now_ns) / MTR_MS;
        CHECK_BETWEEN(mtr_window_add(&window, MTR_MS, start_ns, now_ns), exact - 0.005,
                      exact + 0.005);
    }
}

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    tap_case("the window's account matches brute force", window_matches_brute_force);
    tap_case("utilization at every window length matches u(w)", matches_the_formula);
    hook_case_needs("every window keeps its share, at quanta from 50 us to 12.2 ms", steady_steps,
                    "CHARGE_WAKE_UPS");
    hook_case_needs("and with steps that vary and block", noisy_steps, "SLIDING_WINDOW");
    hook_case_needs("and with late wake-ups", late_wake_ups, "STEPS_SHRINK");
    tap_case("an overrun is charged, and paid back", overrun_is_paid_back);
    tap_case("time that the collector was preempted is not charged", preemption_is_not_charged);
    return tap_end();
}
