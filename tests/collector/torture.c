/* Real threads pass objects of every kind to each other while the collector never rests. One
 * thread sleeps throughout, and one spins, each holding objects that must stay as they are. */
#include "pacer/driver.h"
#include "support/hooks.h"
#include "support/tap.h"
#include "support/verifier.h"

#include <metro.h>
#include <pthread.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define WORKERS 6
#define SHARED_SLOTS 600
#define COUNTERS 64
#define ROUNDS 3
#define CYCLES_PER_ROUND (TAP_SANITIZED ? 3 : 6)
#define LEAST_OPERATIONS 2000

/* Constant once it is shared, but for `next`. */
typedef struct item item;
struct item {
    METRO_HANDLE(item) next;
    METRO_HANDLE(unsigned char) bytes;
    size_t size;
    uint64_t key;
    uint64_t inverse_key;
};
METRO_TYPE(item, next, bytes);
METRO_HANDLE_ARRAY(items, item);
METRO_TYPE(uint64_t);
METRO_HANDLE_ARRAY(counters, uint64_t);

static METRO_HANDLE(items) shared;
static const char *conf;
static bool on_one_core;
static uint64_t base_seed;
static _Atomic bool finished;
static _Atomic uint64_t cycle_goal;
static pthread_barrier_t round_edge;
static pthread_barrier_t bystanders_ready;
static int wake_pipe[2];

static struct metro_stats stats_now(void)
{
    struct metro_stats stats;
    metro_stats(&stats, sizeof stats);
    return stats;
}

static item *make_item(uint64_t *seed)
{
    METRO_SCOPE;
    const uint64_t key = tap_random(seed);
    const size_t most = key % 256 == 0 ? 300000 : key % 16 == 0 ? 8000 : 200;
    const size_t size = 1 + tap_random(seed) % most;
    item *const made = metro_new(item);
    unsigned char *const bytes = metro_new_bytes(size);
    CHECK(made && bytes);
    CHECK(!bytes[0] && !bytes[size - 1] && !made->key);
    memset(bytes, (unsigned char)key, size);
    metro_set(made->bytes, bytes);
    made->size = size;
    made->key = key;
    made->inverse_key = ~key;
    metro_return(made);
}

static void check_item(const item *it, const unsigned char *bytes)
{
    CHECK(it->key == ~it->inverse_key);
    CHECK(bytes[0] == (unsigned char)it->key && bytes[it->size - 1] == bytes[0] &&
          bytes[it->size / 2] == bytes[0]);
}

static void walk_holding(const item *it)
{
    METRO_SCOPE;
    for (int length = 0; it && length < 8; length++, it = metro_keep(metro_get(it->next)))
        check_item(it, metro_get(it->bytes));
}

static const item *walk_borrowing(const item *it)
{
    METRO_SCOPE;
    METRO_BORROW;
    for (int length = 0; it && length < 3; length++, it = metro_peek(it->next))
        check_item(it, metro_peek(it->bytes));
    metro_return(it);
}

static void pass_through_a_root(const item *it)
{
    METRO_HANDLE(item) root = {0};
    CHECK(metro_root_add(&root) == 0);
    {
        METRO_SCOPE;
        metro_set(root, metro_get(it->next));
    }
    walk_holding(metro_get(root));
    CHECK(metro_root_remove(&root) == 0);
}

static void operate(uint64_t *seed)
{
    METRO_SCOPE;
    items *const table = metro_get(shared);
    item *const it = metro_array_get(table, tap_random(seed) % SHARED_SLOTS);
    const size_t other = tap_random(seed) % SHARED_SLOTS;
    switch (it ? tap_random(seed) % 8 : 0) {
    case 0:
    case 1:
    case 2:
        metro_array_set(table, other, make_item(seed));
        break;
    case 3:
        metro_set(it->next, metro_array_get(table, other));
        break;
    case 4:
        metro_array_set(table, other, metro_get(it->next));
        metro_set(it->next, NULL);
        break;
    case 5:
        walk_holding(it);
        break;
    case 6:
        walk_holding(walk_borrowing(it));
        break;
    default:
        pass_through_a_root(it);
    }
}

/* A write that a move loses shows as a counter that lags. */
static void count(counters *mine, uint64_t *expected, size_t index)
{
    METRO_SCOPE;
    if (!expected[index])
        metro_array_set(mine, index, metro_new(uint64_t));
    uint64_t *const counter = metro_array_get(mine, index);
    CHECK(counter && (*counter)++ == expected[index]++);
}

static void *work(void *number)
{
    METRO_SCOPE;
    uint64_t seed = base_seed + (uintptr_t)number * 1000003;
    counters *const mine = metro_new_array(counters, COUNTERS);
    uint64_t expected[COUNTERS] = {0};
    CHECK(mine);
    for (int round = 0; round < ROUNDS; round++) {
        pthread_barrier_wait(&round_edge);
        for (int i = 0; i < LEAST_OPERATIONS || stats_now().cycles < cycle_goal; i++) {
            operate(&seed);
            count(mine, expected, tap_random(&seed) % COUNTERS);
            if (!number && i % 64 == 0)
                metro_collect_until(metro_now() + 30000);
        }
        pthread_barrier_wait(&round_edge);
    }
    pthread_barrier_wait(&round_edge);
    return NULL;
}

static void *sleep_in_read(void *unused)
{
    METRO_SCOPE;
    uint64_t seed = base_seed;
    const item *const it = make_item(&seed);
    char *const buffer = metro_new_bytes(8);
    pthread_barrier_wait(&bystanders_ready);
    CHECK(read(wake_pipe[0], buffer, 5) == 5);
    CHECK(strcmp(buffer, "awake") == 0);
    walk_holding(it);
    return unused;
}

static void *spin(void *unused)
{
    METRO_SCOPE;
    volatile uint64_t *const counter = metro_new(uint64_t);
    pthread_barrier_wait(&bystanders_ready);
    for (uint64_t expected = 0; !atomic_load_explicit(&finished, memory_order_relaxed); expected++)
        CHECK((*counter)++ == expected);
    return unused;
}

/* Besides making races likelier, this keeps a thread that is inside from using up its turn. */
static void sometimes_yield(const char *name)
{
    static _Thread_local uint64_t seed;
    (void)name;
    if (tap_random(&seed) % 2048 == 0)
        sched_yield();
}

static void pin_to_one_core(void)
{
    cpu_set_t cpus;
    CPU_ZERO(&cpus);
    CPU_SET(sched_getcpu(), &cpus);
    CHECK(sched_setaffinity(0, sizeof cpus, &cpus) == 0);
}

static void run_rounds(void)
{
    for (int round = 0; round < ROUNDS; round++) {
        cycle_goal = stats_now().cycles + CYCLES_PER_ROUND;
        pthread_barrier_wait(&round_edge);
        pthread_barrier_wait(&round_edge);
        mtr_driver_stop();
        CHECK_CMP(verify_heap(), >, SHARED_SLOTS / 2);
        CHECK(mtr_driver_start() == 0);
    }
    pthread_barrier_wait(&round_edge);
}

static void torture(void)
{
    base_seed = tap_seed(1);
    hook_race_point = sometimes_yield;
    if (on_one_core)
        pin_to_one_core();
    setenv("METRO_CONF", conf, 1);
    CHECK(metro_root_add(&shared) == 0 && pipe(wake_pipe) == 0);
    {
        METRO_SCOPE;
        metro_set(shared, metro_new_array(items, SHARED_SLOTS));
    }
    pthread_barrier_init(&round_edge, NULL, WORKERS + 1);
    pthread_barrier_init(&bystanders_ready, NULL, 3);
    pthread_t threads[WORKERS + 2];
    CHECK(pthread_create(&threads[WORKERS], NULL, sleep_in_read, NULL) == 0);
    CHECK(pthread_create(&threads[WORKERS + 1], NULL, spin, NULL) == 0);
    pthread_barrier_wait(&bystanders_ready);
    for (uintptr_t i = 0; i < WORKERS; i++)
        CHECK(pthread_create(&threads[i], NULL, work, (void *)i) == 0);

    run_rounds();
    finished = true;
    CHECK(write(wake_pipe[1], "awake", 5) == 5);
    for (int i = 0; i < WORKERS + 2; i++)
        pthread_join(threads[i], NULL);
    const struct metro_stats stats = stats_now();
    printf("%lu cycles, %lu moves, %lu cancelled, %lu stalls\n", stats.cycles, stats.moved_objects,
           stats.cancelled_moves, stats.stalls);
    CHECK(stats.moved_objects || !strstr(conf, "stress"));
    CHECK_CMP(stats.failed_allocations, ==, 0);
    metro_shutdown();
}

int main(int argc, char **argv)
{
    static const char *const confs[] = {
        "stress:true",
        "stress:true,heap_limit:12M",
        "schedule:time,heap_limit:12M",
        "schedule:concurrent,heap_limit:12M",
        "schedule:work,heap_limit:12M",
        "schedule:proportional,heap_limit:12M",
        "schedule:proportional,live_fraction:0.5,heap_limit:12M",
        "schedule:work,stress:true",
        "schedule:proportional,stress:true",
    };
    tap_begin(argc, argv);
    for (size_t i = 0; i < 2 * sizeof confs / sizeof *confs; i++) {
        char name[128];
        conf = confs[i / 2];
        on_one_core = i % 2;
        snprintf(name, sizeof name, "%s, on %s", conf, on_one_core ? "one core" : "every core");
        tap_case(name, torture);
    }
    return tap_end();
}
