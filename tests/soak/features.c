/* A short soak under each schedule: the torture of every feature together. */
#include "soak/drift.h"
#include "soak/exercises.h"
#include "soak/world.h"

#include <sched.h>
#include <stdio.h>
#include <stdlib.h>

#define LEAST_CYCLES 8
#define LEAST_EXERCISES (TAP_SANITIZED ? 5000 : 15000)
#define FORKS 2

static const char *conf;
static bool on_one_core;

static void soak_briefly(void)
{
    cpu_set_t cpus = {0};
    CPU_SET(sched_getcpu(), &cpus);
    CHECK(!on_one_core || sched_setaffinity(0, sizeof cpus, &cpus) == 0);
    setenv("METRO_CONF", conf, 1);
    world_begin(tap_seed(1), CPU_SETSIZE);
    for (int turn = 1; turn <= 2 * FORKS || cycles_done() < LEAST_CYCLES ||
                       world_exercises() < LEAST_EXERCISES || !world_has_seen_all();
         turn++) {
        world_turn();
        if (tap_child_may_start_threads() && turn % 2 == 0 && turn <= 2 * FORKS)
            world_fork();
    }
    world_end();
    metro_shutdown();
}

static void drift_is_told_from_noise(void)
{
    double leaking[INTERVALS];
    double noisy[INTERVALS];
    for (int i = 0; i < INTERVALS; i++) {
        leaking[i] = 100 + 2 * i;
        noisy[i] = i < 2 ? 10 : i > 10 && i % 4 ? 300 : 100;
    }
    CHECK_BETWEEN(drift(leaking), 1.15, 1.3);
    CHECK_BETWEEN(drift(noisy), 1, 1);
}

int main(int argc, char **argv)
{
    static const char *const confs[] = {
        "stress:true",
        "stress:true,check:true",
        "schedule:time,heap_limit:12M",
        "schedule:concurrent,heap_limit:12M",
        "schedule:work,heap_limit:12M",
        "schedule:proportional,heap_limit:12M",
    };
    tap_begin(argc, argv);
    for (size_t i = 0; i < COUNT_OF(confs); i++) {
        for (int cores = 0; cores < 2; cores++) {
            char name[128];
            conf = confs[i];
            on_one_core = cores;
            snprintf(name, sizeof name, "%s, on %s core", conf, on_one_core ? "one" : "every");
            tap_case(name, soak_briefly);
        }
    }
    tap_case("drift is told from noise", drift_is_told_from_noise);
    return tap_end();
}
