#include "support/pauses.h"

#include "support/tap.h"

#define MOST_PAUSES 1000000

static struct {
    uint64_t start_ns;
    uint64_t end_ns;
} list[MOST_PAUSES];
static size_t count;

void pauses_clear(void)
{
    count = 0;
}

void pauses_add(uint64_t start_ns, uint64_t end_ns)
{
    CHECK(count < MOST_PAUSES && start_ns <= end_ns &&
          (!count || list[count - 1].end_ns <= start_ns));
    list[count].start_ns = start_ns;
    list[count++].end_ns = end_ns;
}

size_t pauses_count(void)
{
    return count;
}

uint64_t pauses_longest(void)
{
    uint64_t longest = 0;
    for (size_t i = 0; i < count; i++)
        if (list[i].end_ns - list[i].start_ns > longest)
            longest = list[i].end_ns - list[i].start_ns;
    return longest;
}

static uint64_t sum_from(size_t first, uint64_t start_ns, uint64_t end_ns)
{
    uint64_t sum = 0;
    for (size_t i = first; i < count && list[i].start_ns < end_ns; i++)
        if (list[i].end_ns > start_ns)
            sum += (list[i].end_ns < end_ns ? list[i].end_ns : end_ns) -
                   (list[i].start_ns > start_ns ? list[i].start_ns : start_ns);
    return sum;
}

uint64_t pauses_within(uint64_t start_ns, uint64_t end_ns)
{
    return sum_from(0, start_ns, end_ns);
}

/* Any window can slide to the start of a pause without getting better. */
double pauses_mmu(uint64_t window_ns)
{
    uint64_t most = 0;
    for (size_t i = 0; i < count; i++) {
        const uint64_t sum = sum_from(i, list[i].start_ns, list[i].start_ns + window_ns);
        most = sum > most ? sum : most;
    }
    return 1 - (double)most / (double)window_ns;
}
