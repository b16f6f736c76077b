/* steps LIVE_MB: the longest step of a cycle, without the machine's noise.
 *
 * It builds the same heap several times, steps the collector itself, and takes each step's least
 * time: an interrupt does not hit the same step every time. The heap has lists, one large table of
 * handles, held pointers and roots, all in proportion, and half of its small objects are dead. */
#include "collector/cycle.h"
#include "measure.h"
#include "pacer/driver.h"
#include "pacer/timer.h"

#include <stdio.h>
#include <stdlib.h>

#define REPEATS 3
#define LIST_LENGTH 16
#define LINK_BYTES ((size_t)32)

typedef struct link link;
struct link {
    METRO_HANDLE(link) next;
    uint64_t payload[2];
};
METRO_TYPE(link, next);

typedef struct {
    size_t length;
    METRO_HANDLE(link) lists[];
} table;
METRO_TYPE(table, lists);

typedef METRO_HANDLE(link) root;

static link *make_list(void)
{
    METRO_SCOPE;
    link *head = NULL;
    for (int i = 0; i < LIST_LENGTH; i++) {
        link *const added = metro_new(link);
        if (!added || !metro_new(link))
            give_up("an allocation failed");
        metro_set(added->next, head);
        head = added;
    }
    metro_return(head);
}

static void build_heap(size_t count, root *roots)
{
    table *const all = metro_new_flex(table, lists, count);
    if (!all)
        give_up("an allocation failed");
    for (size_t i = 0; i < count; i++) {
        METRO_SCOPE;
        /* A stride that scatters them, as a hash table would. */
        metro_set(all->lists[i * 1000003 % count], make_list());
    }
    for (size_t i = 0; i < count / 64; i++) {
        if (metro_root_add(&roots[i]) != 0)
            give_up("metro_root_add");
        metro_set(roots[i], metro_get(all->lists[i]));
    }
}

static uint64_t every_page(const mtr_cycle_report *so_far)
{
    return so_far->reclaimable_pages;
}

static uint64_t no_page(const mtr_cycle_report *so_far)
{
    (void)so_far;
    return 0;
}

typedef struct timings {
    uint32_t *least_ns;
    uint8_t *stages;
    size_t capacity;
    size_t count;
} timings;

/* The first cycle moves, and the second repoints, frees and releases. */
static void time_two_cycles(timings *steps)
{
    size_t step = 0;
    for (int cycle = 0; cycle < 2; cycle++) {
        mtr_cycle_start((mtr_cycle_policy){false, false, every_page, no_page});
        for (mtr_progress progress = MTR_WORKING; progress != MTR_DONE; step++) {
            const mtr_stage stage = mtr_cycle_stage();
            const uint64_t start_ns = now_ns();
            progress = mtr_cycle_step(MTR_MOST_BUDGET);
            const uint32_t spent_ns = (uint32_t)(now_ns() - start_ns);
            if (step == steps->capacity)
                give_up("too many steps");
            steps->stages[step] = (uint8_t)stage;
            if (!steps->least_ns[step] || spent_ns < steps->least_ns[step])
                steps->least_ns[step] = spent_ns;
        }
    }
    if (steps->count && steps->count != step)
        give_up("two runs took different steps");
    steps->count = step;
}

static double longest_us(const timings *steps, mtr_stage first, mtr_stage last)
{
    uint32_t longest_ns = 0;
    for (size_t i = 0; i < steps->count; i++)
        if (steps->stages[i] >= first && steps->stages[i] <= last &&
            steps->least_ns[i] > longest_ns)
            longest_ns = steps->least_ns[i];
    return longest_ns / 1e3;
}

static void report(const timings *steps)
{
    double total_ns = 0;
    for (size_t i = 0; i < steps->count; i++)
        total_ns += steps->least_ns[i];
    printf("steps=%zu total=%.0f mean=%.2f longest=%.1f roots=%.1f mark=%.1f sweep=%.1f move=%.1f "
           "release=%.1f\n",
           steps->count, total_ns / 1e3, total_ns / 1e3 / (double)steps->count,
           longest_us(steps, MTR_STAGE_IDLE, MTR_STAGE_RELEASE),
           longest_us(steps, MTR_STAGE_IDLE, MTR_STAGE_ROOTS),
           longest_us(steps, MTR_STAGE_TRACE, MTR_STAGE_CONFIRM),
           longest_us(steps, MTR_STAGE_MARKED, MTR_STAGE_SWEEP),
           longest_us(steps, MTR_STAGE_CHOOSE, MTR_STAGE_SETTLE),
           longest_us(steps, MTR_STAGE_RELEASE, MTR_STAGE_RELEASE));
}

int main(int argc, char **argv)
{
    const double live_bytes = argument(argc, argv, 1, 20) * 1e6;
    const size_t count = (size_t)(live_bytes / (LIST_LENGTH * LINK_BYTES + sizeof(root)));
    const size_t capacity = count * 2 + 10000;
    timings steps = {calloc(capacity, sizeof(uint32_t)), calloc(capacity, sizeof(uint8_t)),
                     capacity, 0};
    root *const roots = calloc(count / 64 + 1, sizeof *roots);
    if (!steps.least_ns || !steps.stages || !roots)
        give_up("out of memory");
    for (int repeat = 0; repeat < REPEATS; repeat++) {
        METRO_SCOPE;
        if (metro_init(&(metro_config){.pressure = METRO_PRESSURE_FAIL}) != 0)
            give_up("metro_init");
        mtr_driver_stop();
        build_heap(count, roots);
        time_two_cycles(&steps);
        if (mtr_driver_start() != 0)
            give_up("cannot restart the collector");
        metro_shutdown();
    }

    report(&steps);
    free(steps.least_ns);
    free(steps.stages);
    free(roots);
    return 0;
}
