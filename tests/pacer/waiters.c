/* Real threads wait for memory while the test steps the collector. */
#include "pacer/pacer.h"
#include "pacer/policy.h"
#include "support/hooks.h"
#include "support/stepper.h"
#include "support/tap.h"

#include <pthread.h>
#include <semaphore.h>
#include <unistd.h>

typedef struct {
    size_t size;
    pthread_t thread;
    _Atomic int finished; /* its place in the order */
    bool got_memory;
} waiter;

static sem_t asleep_or_finished;
static sem_t may_exit;
static _Atomic int finished_count;

static void announce_wait(mtr_event *event, uint32_t seen, uint64_t deadline_ns)
{
    static _Thread_local bool announced;
    if (!announced)
        sem_post(&asleep_or_finished);
    announced = true;
    mtr_event_wait(event, seen, deadline_ns);
}

static void *allocate(void *argument)
{
    waiter *const self = argument;
    self->got_memory = metro_new_bytes(self->size);
    self->finished = ++finished_count;
    sem_post(&asleep_or_finished);
    sem_wait(&may_exit);
    return NULL;
}

static void begin(waiter *it)
{
    CHECK(pthread_create(&it->thread, NULL, allocate, it) == 0);
    sem_wait(&asleep_or_finished);
}

static void start(void)
{
    stepper_init((metro_config){.heap_limit = 8 << 20});
    mtr_pacer_clock.wait = announce_wait;
    sem_init(&asleep_or_finished, 0, 0);
    sem_init(&may_exit, 0, 0);
}

static void finish(waiter *first, waiter *second)
{
    while (finished_count < 2) {
        mtr_policy_review(false);
        mtr_policy_step(MTR_MOST_BUDGET, metro_now());
    }
    sem_post(&may_exit);
    sem_post(&may_exit);
    pthread_join(first->thread, NULL);
    pthread_join(second->thread, NULL);
}

/* The second would fit at once, and the first fits only if it is served first. */
static void served_in_order(void)
{
    start();
    {
        METRO_SCOPE;
        CHECK(metro_new_bytes(4 << 20));
    }
    waiter first = {.size = 6 << 20};
    waiter second = {.size = 3 << 20};
    begin(&first);
    begin(&second);
    CHECK(!first.finished && !second.finished);
    finish(&first, &second);
    CHECK(first.got_memory && !second.got_memory);
}

static void small_passes_hopeless_large(void)
{
    start();
    CHECK(metro_new_bytes(4 << 20));
    waiter large = {.size = 6 << 20};
    waiter small = {.size = 100};
    begin(&large);
    begin(&small);
    CHECK(small.got_memory && !large.finished);
    finish(&large, &small);
    CHECK(!large.got_memory);
}

static void borrower_is_named(void)
{
    stepper_init((metro_config){0});
    struct metro_stats stats;
    {
        METRO_BORROW;
        metro_collect_start();
        mtr_policy_review(false);
        while (mtr_policy_step(MTR_MOST_BUDGET, metro_now()).progress != MTR_BLOCKED)
            continue;
        for (const uint64_t until_ns = metro_now() + 2000000; metro_now() < until_ns;)
            continue;
        CHECK(mtr_policy_step(MTR_MOST_BUDGET, metro_now()).progress == MTR_BLOCKED);
        metro_stats(&stats, sizeof stats);
        CHECK_CMP(stats.holdup_thread, ==, gettid());
        CHECK_CMP(stats.holdup_ns, >=, 2000000);
    }
    while (mtr_policy_step(MTR_MOST_BUDGET, metro_now()).progress != MTR_DONE)
        continue;
    metro_stats(&stats, sizeof stats);
    CHECK(!stats.holdup_thread && !stats.holdup_ns && stats.longest_holdup_was_borrow);
    CHECK_CMP(stats.longest_holdup_thread, ==, gettid());
    CHECK_CMP(stats.longest_holdup_ns, >=, 2000000);
}

static void starved_thread_is_named(void)
{
    stepper_init((metro_config){0});
    mtr_enter();
    metro_collect_start();
    mtr_policy_review(false);
    struct metro_stats stats = {0};
    while (!stats.holdup_ns) {
        CHECK(mtr_policy_step(MTR_MOST_BUDGET, metro_now()).progress != MTR_DONE);
        metro_stats(&stats, sizeof stats);
    }
    CHECK(stats.longest_holdup_thread == (uint64_t)gettid() && !stats.longest_holdup_was_borrow);
}

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    hook_case_needs("a newcomer does not pass a waiting thread", served_in_order, "NO_BARGING");
    hook_case_needs("waiting threads are served in order", served_in_order, "WAITERS_IN_ORDER");
    hook_case_needs("a hopeless large request does not hold up a small one",
                    small_passes_hopeless_large, "SMALL_PASSES_LARGE");
    tap_case("the statistics name a thread in a long borrow", borrower_is_named);
    tap_case("the statistics name a thread starved inside an operation", starved_thread_is_named);
    return tap_end();
}
