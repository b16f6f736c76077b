#include "soak/world.h"

#include "soak/exercises.h"

#include <inttypes.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdio.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define MAIN_ACTOR 0
#define REALTIME_ACTOR 1
#define FIRST_WORKER 2
#define FIRST_VISITOR 8
#define ACTORS 10
#define EXERCISES_IN_ROUND 64
#define ROUNDS_IN_TURN 24
#define ROUNDS_IN_VISIT 4
#define TURNS_BETWEEN_INSPECTIONS 200
#define REALTIME_PERIOD_US 2000
#define CHILD_WATCHDOG_SECONDS 600
_Static_assert(ACTORS <= MOST_ACTORS, "each actor has a place in every family");

static const family *const families[] = {&sharing_family, &shapes_family, &lifetimes_family,
                                         &control_family, &inspection_family};
static const char *const event_names[EVENT_COUNT] = {
    "weak handles cleared",  "finalized",     "resurrected",
    "finalizers cancelled",  "entries found", "pins handed over",
    "fibers migrated",       "fibers ended",  "longjmps",
    "real-time allocations", "threads ended", "inspections"};

static actor actors[ACTORS];
static pthread_t threads[ACTORS];
static bool is_joinable[ACTORS];
static _Atomic uint64_t events[EVENT_COUNT];
static _Atomic uint64_t exercise_count;
static sem_t rounds;
static _Atomic bool is_ending;
static uint64_t fork_count;
static double cpu_allowance;

/* Relaxed, here and below, or the counting would order the threads and hide races from TSan. */
void count_event(event which)
{
    atomic_fetch_add_explicit(&events[which], 1, memory_order_relaxed);
}

static struct metro_stats stats_now(void)
{
    struct metro_stats now;
    metro_stats(&now, sizeof now);
    return now;
}

uint64_t cycles_done(void)
{
    return stats_now().cycles;
}

size_t pick(actor *self, size_t limit)
{
    return tap_random(&self->random) % limit;
}

item *random_item(actor *self)
{
    return make_item(tap_random(&self->random));
}

static void run_round(actor *self)
{
    for (int i = 0; i < EXERCISES_IN_ROUND;) {
        const family *const chosen = families[pick(self, COUNT_OF(families))];
        exercise *const run = chosen->exercises[pick(self, COUNT_OF(chosen->exercises))];
        if (run) {
            METRO_SCOPE;
            run(self);
            i++;
        }
    }
    atomic_fetch_add_explicit(&exercise_count, EXERCISES_IN_ROUND, memory_order_relaxed);
}

/* Until the CPU time since the last rest has been earned. Time unused is not saved up. */
static void rest(void)
{
    static double cpu_before_ns;
    static uint64_t woke_ns;
    struct timespec used;
    CHECK(clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &used) == 0);
    const double cpu_ns = (double)used.tv_sec * 1e9 + (double)used.tv_nsec;
    const double owed_ns =
        (cpu_ns - cpu_before_ns) / cpu_allowance - (double)(metro_now() - woke_ns);
    if (owed_ns > 0)
        usleep((useconds_t)(owed_ns / 1e3));
    cpu_before_ns = cpu_ns;
    woke_ns = metro_now();
}

/* So that a run's work does not grow with the time that a busy machine keeps the main thread. */
static void grant_rounds(void)
{
    int left;
    CHECK(sem_getvalue(&rounds, &left) == 0);
    for (; left < ROUNDS_IN_TURN; left++)
        sem_post(&rounds);
}

static void *work(void *self)
{
    while (sem_wait(&rounds) == 0 && !is_ending)
        run_round(self);
    return NULL;
}

/* It exits with a scope open. */
static void *visit(void *self)
{
    metro_scope_open();
    const item *const held = random_item(self);
    const uint64_t id = held->id;
    for (int i = 0; i < ROUNDS_IN_VISIT; i++)
        run_round(self);
    check_item(held, id);
    count_event(THREAD_ENDED);
    return NULL;
}

static void *keep_deadlines(void *argument)
{
    actor *const self = argument;
    CHECK(metro_set_realtime(true) == 0);
    METRO_SCOPE;
    METRO_LOCAL(item, last, NULL);
    uint64_t id = 0;
    while (!is_ending) {
        METRO_SCOPE;
        shared_item(self);
        if (last)
            check_item(last, id);
        /* It never waits, so it gets NULL if the collector is starved for long enough. */
        id = tap_random(&self->random);
        if (metro_aim(last, try_item(id)))
            count_event(REALTIME_ALLOCATED);
        usleep(REALTIME_PERIOD_US);
    }
    return NULL;
}

static void start_thread(size_t index, void *(*body)(void *))
{
    CHECK(pthread_create(&threads[index], NULL, body, &actors[index]) == 0);
    is_joinable[index] = true;
}

static void join_from(size_t first, size_t end)
{
    for (size_t i = first; i < end; i++) {
        CHECK(!is_joinable[i] || pthread_join(threads[i], NULL) == 0);
        is_joinable[i] = false;
    }
}

void world_begin(uint64_t seed, double cores)
{
    cpu_allowance = cores;
    CHECK(sem_init(&rounds, 0, 0) == 0);
    for (size_t i = 0; i < COUNT_OF(families); i++) {
        METRO_SCOPE;
        families[i]->begin();
    }
    for (size_t i = 0; i < ACTORS; i++)
        actors[i] = (actor){i, tap_random(&seed)};
    start_thread(REALTIME_ACTOR, keep_deadlines);
    for (size_t i = FIRST_WORKER; i < FIRST_VISITOR; i++)
        start_thread(i, work);
}

void world_turn(void)
{
    static uint64_t turns;
    actor *const self = &actors[MAIN_ACTOR];
    const size_t visitor = FIRST_VISITOR + pick(self, ACTORS - FIRST_VISITOR);
    join_from(visitor, visitor + 1);
    rest();
    grant_rounds();
    start_thread(visitor, visit);
    run_round(self);
    if (turns++ % TURNS_BETWEEN_INSPECTIONS == 0 || !events[INSPECTED])
        inspect();
    if (pick(self, 8) == 0)
        metro_collect_until(metro_now() + 200000);
    if (pick(self, 256) == 0)
        metro_collect();
}

void world_fork(void)
{
    /* ASan does not guard its own locks against a fork, and a thread's start or end takes them. */
    if (TAP_SANITIZED)
        join_from(FIRST_VISITOR, ACTORS);
    grant_rounds();
    run_round(&actors[MAIN_ACTOR]);
    const pid_t child = fork();
    CHECK(child >= 0);
    if (child == 0) {
        alarm(CHILD_WATCHDOG_SECONDS);
        const uint64_t cycles = cycles_done();
        for (int i = 0; i < 3; i++) {
            run_round(&actors[MAIN_ACTOR]);
            metro_collect();
            run_round(&actors[MAIN_ACTOR]);
        }
        CHECK_CMP(cycles_done(), >=, cycles + 3);
        _exit(0);
    }
    int status;
    CHECK(waitpid(child, &status, 0) == child);
    CHECK_CMP(status, ==, 0);
    fork_count++;
}

bool world_has_seen_all(void)
{
    for (size_t i = 0; i < EVENT_COUNT; i++)
        if (!atomic_load_explicit(&events[i], memory_order_relaxed))
            return false;
    return true;
}

uint64_t world_exercises(void)
{
    return atomic_load_explicit(&exercise_count, memory_order_relaxed);
}

void world_end(void)
{
    is_ending = true;
    grant_rounds();
    join_from(0, ACTORS);
    /* Fibers go first, since they hold what the others share. */
    for (size_t i = COUNT_OF(families); i-- > 0;) {
        METRO_SCOPE;
        families[i]->end();
    }
    /* The first cycle lets go of the counts of pins, which it has marked. */
    metro_collect();
    metro_collect();
    const struct metro_stats last = stats_now();
    CHECK_CMP(last.live_objects, ==, 0);
    CHECK_CMP(last.roots, ==, 0);
    CHECK_CMP(last.threads, ==, 1);

    printf("%" PRIu64 " exercises, %" PRIu64 " cycles, %" PRIu64 " moves, %" PRIu64 " forks\n",
           world_exercises(), last.cycles, last.moved_objects, fork_count);
    for (size_t i = 0; i < EVENT_COUNT; i++)
        printf("%s%" PRIu64 " %s", i % 4 ? ", " : i ? ",\n" : "", events[i], event_names[i]);
    printf("\n");
}
