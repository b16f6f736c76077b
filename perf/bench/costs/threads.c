/* threads [TURNS]: what two threads allocate in a second, over what one does. The heap must be
 * prefaulted and have room for a turn. It is collected between turns, and never during one. */
#include "../table.h"
#include "../workloads/workload.h"

#include <pthread.h>
#include <sched.h>
#include <stdio.h>

#define LISTS_EACH 400000U
#define MOST_THREADS 2U

typedef struct worker {
    pthread_t thread;
    pthread_barrier_t *start;
    uint64_t start_ns;
    uint64_t end_ns;
} worker;

static void *allocate(void *argument)
{
    worker *const self = argument;
    pthread_barrier_wait(self->start);
    self->start_ns = now_ns();
    for (uint32_t i = 0; i < LISTS_EACH; i++) {
        METRO_SCOPE;
        make_list();
    }
    self->end_ns = now_ns();
    return NULL;
}

/* A run is too short to wait for the scheduler to spread the threads. */
static void start_on_own_core(worker *it, uint32_t number)
{
    cpu_set_t cpus;
    sched_getaffinity(0, sizeof cpus, &cpus);
    uint32_t allowed = 0;
    for (size_t cpu = 0; cpu < CPU_SETSIZE; cpu++)
        if (CPU_ISSET(cpu, &cpus) && allowed++ != number)
            CPU_CLR(cpu, &cpus);
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    if (pthread_attr_setaffinity_np(&attributes, sizeof cpus, &cpus) != 0 ||
        pthread_create(&it->thread, &attributes, allocate, it) != 0)
        give_up("cannot start a thread on a core of its own");
    pthread_attr_destroy(&attributes);
}

static uint64_t collector_ns(void)
{
    struct metro_stats stats;
    metro_stats(&stats, sizeof stats);
    return stats.mark_ns + stats.sweep_ns;
}

static double lists_per_ns(uint32_t count)
{
    metro_collect();
    const uint64_t collected_before = collector_ns();
    worker workers[MOST_THREADS];
    pthread_barrier_t start;
    pthread_barrier_init(&start, NULL, count);
    for (uint32_t i = 0; i < count; i++) {
        workers[i].start = &start;
        start_on_own_core(&workers[i], i);
    }
    uint64_t start_ns = UINT64_MAX;
    uint64_t end_ns = 0;
    for (const worker *it = workers; it < workers + count; it++) {
        pthread_join(it->thread, NULL);
        start_ns = it->start_ns < start_ns ? it->start_ns : start_ns;
        end_ns = it->end_ns > end_ns ? it->end_ns : end_ns;
    }
    pthread_barrier_destroy(&start);
    if (collector_ns() != collected_before)
        give_up("the collector ran: the heap is too small");
    return (double)(count * LISTS_EACH) / (double)(end_ns - start_ns);
}

int main(int argc, char **argv)
{
    const size_t turns = (size_t)argument(argc, argv, 1, 21);
    double *const ratios = needed(calloc(turns + 1, sizeof *ratios));
    if (metro_init(NULL) != 0)
        give_up("metro_init");
    for (size_t turn = 0; turn < turns; turn++)
        ratios[turn] = lists_per_ns(MOST_THREADS) / lists_per_ns(1);
    sort_numbers(ratios, turns);
    printf("speedup=%.3f\n", ratios[turns / 2]);
    free(ratios);
    return 0;
}
