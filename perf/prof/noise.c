/* metro-prof noise: a thread that reads the clock in a tight loop sees what was taken from it as
 * gaps. No collector can give a program shorter pauses than these. */
#include "prof/commands.h"
#include "prof/json.h"
#include "prof/text.h"

#include <stdlib.h>

static const char help[] =
    "usage: metro-prof noise [--duration T] [--json]\n"
    "Spins with no collector at all, and reports what the machine takes from the thread.\n"
    "To measure one CPU, run it under taskset.\n"
    "\n"
    "  --duration T  how long to spin (default 3s)\n"
    "  --json        print JSON\n";

/* Anything shorter is taken for the loop's own work. */
#define LEAST_GAP_NS (2 * MTR_US)

static const uint64_t windows_ns[] = {100 * MTR_US, MTR_MS, 10 * MTR_MS, 100 * MTR_MS, MTR_SECOND};

static lane spin(uint64_t duration_ns)
{
    lane gaps = {0};
    uint64_t last_ns = mtr_now_ns();
    for (const uint64_t end_ns = last_ns + duration_ns; last_ns < end_ns;) {
        const uint64_t now_ns = mtr_now_ns();
        const bool is_gap = now_ns - last_ns >= LEAST_GAP_NS;
        if (is_gap)
            lane_add(&gaps, last_ns, now_ns, CAUSE_MACHINE);
        /* Logging a gap may take a page fault, which is no fault of the machine's. */
        last_ns = is_gap ? mtr_now_ns() : now_ns;
    }
    return gaps;
}

static void print_noise(const lane *gaps, const distribution *lengths, uint64_t duration_ns)
{
    static const char *const title[] = {"the machine took"};
    printf("A thread spun for %s with no collector, and lost %s of that in gaps of %s or more.\n",
           TIME(duration_ns), SHARE((double)lengths->total_ns / (double)duration_ns),
           TIME(LEAST_GAP_NS));
    print_percentiles(stdout, title, lengths, 1);
    print_histogram(stdout, title, lengths, 1);
    puts("\nLeast utilization, MMU");
    for (size_t i = 0; i < COUNT_OF(windows_ns) && windows_ns[i] <= duration_ns; i++)
        printf("  of any %-13s %9s\n", TIME(windows_ns[i]),
               SHARE(lane_worst_window(gaps, windows_ns[i], NULL).utilization));
}

static json_t *noise_json(const lane *gaps, const distribution *lengths, uint64_t duration_ns)
{
    json_t *const points = pack("[]");
    for (size_t i = 0; i < COUNT_OF(windows_ns) && windows_ns[i] <= duration_ns; i++)
        PUSH(points, "{sf sf}", "window_us", MICROSECONDS(windows_ns[i]), "program",
             lane_worst_window(gaps, windows_ns[i], NULL).utilization);
    return pack("{si sf sf so so}", "version", JSON_FORMAT_VERSION, "duration_us",
                MICROSECONDS(duration_ns), "pause_max_us", MICROSECONDS(lengths->max_ns), "program",
                distribution_json(lengths), "mmu", points);
}

int noise_command(int argc, char **argv)
{
    static const struct option longs[] = {{"duration", required_argument, NULL, 'd'},
                                          {"json", no_argument, NULL, 'j'},
                                          {"help", no_argument, NULL, 'h'},
                                          {0}};
    uint64_t duration_ns = 3 * MTR_SECOND;
    bool is_json = false;
    for (int letter; (letter = next_option(argc, argv, ":h", longs, help)) != -1;) {
        if (letter == 'd')
            duration_ns = time_argument("--duration", optarg);
        is_json |= letter == 'j';
    }
    if (optind < argc)
        return complain("noise takes no \"%s\"; for a length, use --duration", argv[optind]);
    lane gaps = spin(duration_ns);
    const distribution lengths = distribution_of(&gaps, 1);
    if (is_json)
        print_json(stdout, noise_json(&gaps, &lengths, duration_ns));
    else
        print_noise(&gaps, &lengths, duration_ns);
    lane_free(&gaps);
    return STATUS_OK;
}
