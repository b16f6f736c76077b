/* Starting, stopping and restarting the heap, and metro_stats. */
#include "api/common.h"

#include <pthread.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>

static node_handle list;
static pthread_barrier_t meeting;

static bool is_running(void)
{
    const struct metro_stats now = stats();
    return !is_zero(&now, sizeof now);
}

static void check_started_then_stop(void)
{
    CHECK(is_running() && collector_thread());
    metro_shutdown();
    CHECK(!is_running());
    /* A joined thread may stay in /proc for a moment. */
    while (collector_thread())
        sched_yield();
}

static void implicit_start(void)
{
    METRO_SCOPE;
    CHECK(!is_running() && !collector_thread());
    CHECK(metro_new(node));
    check_started_then_stop();
    CHECK(metro_new_bytes(MIB));
    check_started_then_stop();
    CHECK(metro_array_alloc(100000, 8, 1, false));
    check_started_then_stop();
    CHECK(metro_root_add(&list) == 0);
    check_started_then_stop();
}

static void allocate_first(size_t index)
{
    pthread_barrier_wait(&meeting);
    const node *const mine = new_node((long)index);
    pthread_barrier_wait(&meeting);
    CHECK_CMP(live_objects(), ==, 8);
    CHECK_CMP(stats().threads, ==, 8);
    CHECK_CMP(mine->value, ==, index);
    pthread_barrier_wait(&meeting);
}

static void racing_start(void)
{
    pthread_barrier_init(&meeting, NULL, 8);
    run_threads(8, allocate_first);
    CHECK(collector_thread());
}

static void init_twice(void)
{
    START(.heap_limit = 8 * MIB);
    const node *const held = new_node(1);
    CHECK(metro_init(NULL) == 0);
    CHECK_FAILS(metro_init(&(metro_config){.heap_limit = 16 * MIB}), -1, EBUSY);
    CHECK_CMP(stats().heap_limit, ==, 8 * MIB);
    CHECK(live_objects() == 1 && held->value == 1);
}

static void shutdown_when_stopped(void)
{
    metro_shutdown();
    CHECK(metro_init(NULL) == 0);
    metro_shutdown();
    metro_shutdown();
    CHECK(!is_running());
}

static void use_heap(size_t index)
{
    node *const head = new_node((long)index);
    build_list(&head->next, 1000);
    CHECK(metro_new_bytes(200 * KIB));
    check_list(&head->next, 1000);
}

static void live_once(size_t round)
{
    const size_t limit = (8 + round % 5) * MIB;
    START(.heap_limit = limit, .stress = round % 2);
    CHECK(stats().heap_limit == limit && stats().allocated_bytes == 0 && stats().roots == 0);
    CHECK(metro_root_add(&list) == 0);
    build_list(&list, 1000);
    run_threads(1, use_heap);
    check_list(&list, 1000);
    check_started_then_stop();
}

static size_t mapping_count(void)
{
    FILE *const maps = fopen("/proc/self/maps", "r");
    CHECK(maps);
    size_t count = 0;
    for (int letter = getc(maps); letter != EOF; letter = getc(maps))
        count += letter == '\n';
    fclose(maps);
    return count;
}

static uint64_t status(const char *key)
{
    return proc_number("/proc/self/status", key, 10);
}

static void restart_without_growth(void)
{
    /* The C library keeps the stacks of the first threads. */
    live_once(0);
    const size_t mappings = mapping_count();
    const uint64_t size = status("VmSize:");
    const uint64_t threads = status("Threads:");
    for (size_t round = 1; round <= 50; round++)
        live_once(round);
    /* As in check_started_then_stop, a worker may linger, but one left by each round would show. */
    CHECK_CMP(status("Threads:"), <=, threads + 1);
    if (TAP_SANITIZED || tap_is_emulated())
        return; /* either maps memory of its own for each thread */
    CHECK_CMP(mapping_count(), <=, mappings);
    CHECK_CMP(status("VmSize:"), <=, size);
}

static void shutdown_in_scope(void)
{
    START(.stress = true);
    {
        METRO_SCOPE;
        for (long i = 0; i < 10000; i++)
            new_node(i);
        {
            METRO_SCOPE;
            new_node(1);
            metro_shutdown();
            START(.stress = true);
            new_node(2);
            CHECK_CMP(live_objects(), ==, 1);
        }
        CHECK_CMP(live_objects(), ==, 0);
        metro_shutdown();
    }
    CHECK_CMP(live_objects(), ==, 0);
}

static void restart_or_wait(size_t index)
{
    METRO_SCOPE;
    use_heap(index);
    pthread_barrier_wait(&meeting);
    if (index == 0) {
        metro_shutdown();
        START(.stress = true);
        CHECK_CMP(live_objects(), ==, 0);
    }
    pthread_barrier_wait(&meeting);
    use_heap(index);
}

static void shutdown_under_other_scopes(void)
{
    pthread_barrier_init(&meeting, NULL, 3);
    run_threads(3, restart_or_wait);
    CHECK_CMP(live_objects(), ==, 0);
}

static void *allocate_for_ever(void *unused)
{
    pthread_barrier_wait(&meeting);
    for (;;) {
        METRO_SCOPE;
        use_heap(0);
    }
    return unused;
}

/* Destructors run after this, and the threads must outlive them too. */
static void let_cycles_pass(void)
{
    churn();
    fputs("the heap works during exit\n", stderr);
}

static void exit_while_allocating(void)
{
    CHECK(atexit(let_cycles_pass) == 0);
    START(.heap_limit = 8 * MIB, .stress = true);
    pthread_barrier_init(&meeting, NULL, 5);
    for (int i = 0; i < 4; i++) {
        pthread_t thread;
        CHECK(pthread_create(&thread, NULL, allocate_for_ever, NULL) == 0);
    }
    pthread_barrier_wait(&meeting);
    churn();
    exit(0);
}

static void stats_of_other_sizes(void)
{
    START(.heap_limit = 8 * MIB);
    struct {
        struct metro_stats known;
        unsigned char later[64];
        unsigned char beyond[8];
    } out;

    const size_t older = offsetof(struct metro_stats, resident_bytes);
    write_pattern((char *)&out + older, sizeof out - older, 1);
    metro_stats(&out.known, older);
    CHECK_CMP(out.known.heap_limit, ==, 8 * MIB);
    CHECK(has_pattern((char *)&out + older, sizeof out - older, 1));

    write_pattern(&out, sizeof out, 2);
    metro_stats(&out.known, 0);
    CHECK(has_pattern(&out, sizeof out, 2));

    write_pattern(out.beyond, sizeof out.beyond, 3);
    metro_stats((struct metro_stats *)&out, sizeof out - sizeof out.beyond);
    CHECK_CMP(out.known.heap_limit, ==, 8 * MIB);
    CHECK(is_zero(out.later, sizeof out.later) && has_pattern(out.beyond, sizeof out.beyond, 3));
}

static void stats_agree(void)
{
    CHECK(metro_root_add(&list) == 0);
    build_list(&list, 10000);
    metro_collect();
    const struct metro_stats now = stats();
    CHECK(now.cycles >= 1 && now.roots == 1 && now.threads == 1);
    CHECK_CMP(now.live_objects, ==, 10001);
    CHECK_CMP(now.live_bytes, >=, 10000 * sizeof(node));
    CHECK_CMP(now.live_bytes, <=, 10001 * (sizeof(node) + sizeof(void *)));
    CHECK(now.live_bytes <= now.allocated_bytes && now.live_bytes <= now.used_bytes);
    CHECK(now.used_bytes <= now.resident_bytes && now.resident_bytes <= now.heap_limit);
    CHECK(now.failed_allocations == 0 && now.stalls == 0);
}

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    tap_case("first use starts the heap", implicit_start);
    tap_case("threads race to first use", racing_start);
    tap_case_says("a second config gives EBUSY", init_twice, "running already");
    tap_case("shutdown with no heap does nothing", shutdown_when_stopped);
    tap_case("restarts leave no mapping or thread behind", restart_without_growth);
    tap_case("shutdown inside open scopes", shutdown_in_scope);
    tap_case("shutdown while other threads have scopes open", shutdown_under_other_scopes);
    tap_case_says("exit while threads allocate", exit_while_allocating, "works during exit");
    tap_case("metro_stats with a smaller and a larger struct", stats_of_other_sizes);
    tap_case("the counters agree with what was done", stats_agree);
    return tap_end();
}
