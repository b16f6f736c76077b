/* fork, while another thread is at each point of each operation, and while the collector is. */
#include "pacer/pacer.h"
#include "support/script.h"

#include <pthread.h>
#include <semaphore.h>
#include <sys/wait.h>
#include <unistd.h>

#define MOST_STEPS 100000

static node_handle root;
static METRO_WEAK(node) weak;
static metro_thread_ *forker;

static void fork_and_check(void (*in_child)(void))
{
    const pid_t child = fork();
    if (child == 0) {
        alarm(60);
        in_child();
        _exit(0);
    }
    int status;
    CHECK(waitpid(child, &status, 0) == child);
    CHECK_CMP(status, ==, 0);
}

static void collect_alone(void)
{
    verify_heap();
    for (int steps = 0; mtr_cycle_stage() != MTR_STAGE_IDLE; steps++)
        CHECK(stepper_step() != MTR_BLOCKED && steps < MOST_STEPS);
    script_finish();
    CHECK_CMP(value_at(&root), ==, 1);
}

static void fork_here(void)
{
    metro_thread_ *const vanishing = metro_self_;
    act_as(forker);
    fork_and_check(collect_alone);
    act_as(vanishing);
}

static void do_everything(void)
{
    METRO_SCOPE;
    CHECK(metro_new_bytes(300000));
    node *const pair = metro_get(root);
    metro_set(pair->next, make_node(3));
    const node *const target = metro_weak_get(weak);
    CHECK(!target || (metro_pin(target) == 0 && metro_unpin(target) == 0));
}

/* False once `nth` is past the last point. */
static bool fork_at(mtr_stage stage, int nth)
{
    {
        METRO_SCOPE;
        set_root(&root, make_pair());
        CHECK(metro_weak_set(weak, make_node(4)) == 0);
        CHECK(metro_new_bytes(600000));
    }
    script_start_cycle(MOVE_EVERYTHING, stage);
    for (int i = 0; i < 3 && stage == MTR_STAGE_SWEEP; i++)
        stepper_step();
    hook_at(NULL, nth, fork_here);
    do_everything();
    hook_race_point = NULL;
    stepper_run_to(MTR_STAGE_IDLE);
    stepper_run_cycle(MOVE_NOTHING);
    return hook_has_fired();
}

static void in_mid_operation(void)
{
    script_begin();
    forker = actor_create();
    CHECK(metro_root_add(&weak) == 0);
    const mtr_stage stages[] = {MTR_STAGE_ROOTS, MTR_STAGE_SWEEP, MTR_STAGE_COPY};
    for (size_t i = 0; i < sizeof stages / sizeof *stages; i++) {
        int nth = 1;
        while (fork_at(stages[i], nth))
            nth += TAP_SANITIZED ? 5 : 1;
        CHECK_CMP(nth, >, 20);
    }
}

static sem_t stepping;
static sem_t forker_waits_or_is_done;
static _Atomic bool in_mid_step;
static pthread_t main_thread;

static void stall_the_step(void)
{
    in_mid_step = true;
    sem_post(&stepping);
    sem_wait(&forker_waits_or_is_done);
    in_mid_step = false;
}

static void announce_wait(mtr_event *event, uint32_t seen, uint64_t deadline_ns)
{
    sem_post(pthread_equal(pthread_self(), main_thread) ? &forker_waits_or_is_done : &stepping);
    mtr_event_wait(event, seen, deadline_ns);
}

static void start_with_semaphores(metro_config config)
{
    stepper_init(config);
    main_thread = pthread_self();
    sem_init(&stepping, 0, 0);
    sem_init(&forker_waits_or_is_done, 0, 0);
    mtr_pacer_clock.wait = announce_wait;
}

static void *give_spare_time(void *unused)
{
    metro_collect_start();
    metro_collect_until(UINT64_MAX);
    return unused;
}

static void expect_between_steps(void)
{
    CHECK(!in_mid_step);
}

static void in_mid_step_of_the_collector(void)
{
    start_with_semaphores((metro_config){0});
    hook_at("NOTHING_GREY", 1, stall_the_step);
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, give_spare_time, NULL) == 0);
    sem_wait(&stepping);
    fork_and_check(expect_between_steps);
    pthread_join(thread, NULL);
}

static void *wait_for_memory(void *unused)
{
    metro_new_bytes(5 << 20);
    return unused;
}

/* Behind a waiter that has vanished, this would wait for ever. */
static void allocate_past_the_limit(void)
{
    CHECK_CMP(mtr_pacer.wanted_pages, ==, 0);
    for (int i = 0; i < 4 && !TAP_SANITIZED && !tap_is_emulated(); i++) {
        metro_keep(NULL);
        CHECK(metro_new_bytes(5 << 20));
    }
}

static void while_a_thread_waits(void)
{
    start_with_semaphores((metro_config){.heap_limit = 8 << 20});
    CHECK(metro_new_bytes(5 << 20));
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, wait_for_memory, NULL) == 0);
    sem_wait(&stepping);
    fork_and_check(allocate_past_the_limit);
}

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    hook_case_needs("fork at each point of another thread's work", in_mid_operation,
                    "REPAIR_AFTER_FORK");
    hook_case_needs("fork during a step", in_mid_step_of_the_collector, "FORK_BETWEEN_STEPS");
    hook_case_needs("fork while a thread waits for memory", while_a_thread_waits, "FORGET_WAITERS");
    return tap_end();
}
