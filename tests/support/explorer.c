#include "support/explorer.h"

#include "support/hooks.h"
#include "support/tap.h"
#include "support/verifier.h"

#include <stdio.h>
#include <string.h>
#include <ucontext.h>

#define SEEDED_RUNS 2000
#define FOREVER 1000000

enum {
    COLLECTOR,
    FIRST,
    SECOND,
    PARTIES
};

typedef struct {
    ucontext_t context;
    metro_thread_ *actor;
    void (*body)(void);
    bool done;
    _Alignas(16) char stack[256 << 10];
} party;

metro_thread_ *early;
metro_thread_ *late;

static const race *scenario;
static const char *rule_to_remove;
static party parties[PARTIES];
static ucontext_t scheduler;
static party *running;
static int points_left;
static bool collector_blocked;
static bool collector_in_mid_step;

static bool fenced;
static bool inside_is_hidden;
static metro_slot_ *untouched_slot;

void preemption_point(void)
{
    if (running && --points_left <= 0)
        swapcontext(&running->context, &scheduler);
}

static void reveal_inside(void)
{
    if (inside_is_hidden)
        early->inside = 1;
    inside_is_hidden = false;
}

/* Stores become visible in order, so this one can lag only until the slot is written. */
static void hide_inside(void)
{
    inside_is_hidden = early->inside && !fenced && !*untouched_slot;
    if (inside_is_hidden)
        early->inside = 0;
}

static void at_race_point(const char *name)
{
    const bool is_membarrier = strcmp(name, "MEMBARRIER") == 0;
    if (is_membarrier || strcmp(name, "SELF_FENCE") == 0 || strcmp(name, "ACKNOWLEDGED") == 0) {
        fenced |= !is_membarrier || inside_is_hidden;
        reveal_inside();
    }
    /* The bitset has a test of its own. */
    if (!is_membarrier && strcmp(name, "WORD_EMPTIED") != 0)
        preemption_point();
}

static void run_collector(void)
{
    for (;;) {
        collector_in_mid_step = true;
        const mtr_progress progress = stepper_step();
        collector_in_mid_step = false;
        if (progress == MTR_DONE)
            return;
        collector_blocked = progress == MTR_BLOCKED;
        points_left = collector_blocked ? 0 : points_left;
        preemption_point();
    }
}

static void run_party(void)
{
    running->body();
    running->done = true;
}

/* True if it used all its points, and could go on. */
static bool give_turn(int who, int points)
{
    party *const it = &parties[who];
    if (it->done || points == 0)
        return !it->done;
    running = it;
    points_left = points;
    collector_blocked = false;
    act_as(it->actor);
    if (who == FIRST)
        reveal_inside();
    swapcontext(&scheduler, &it->context);
    if (who == FIRST && scenario->store_buffer)
        hide_inside();
    it->actor = metro_self_;
    running = NULL;
    return !it->done && !collector_blocked;
}

static void empty_scope(metro_thread_ *actor)
{
    metro_slot_ *const bottom = ((mtr_thread *)actor)->slots;
    actor->base = bottom;
    actor->top = bottom;
}

/* So that the thread starts on the inline path, if the phase allows. */
static void open_gate(metro_thread_ *actor)
{
    act_as(actor);
    mtr_leave(mtr_enter());
}

static void begin_run(void)
{
    act_as(early);
    scenario->set_up();
    untouched_slot = early->top;
    *untouched_slot = NULL;
    stepper_start_cycle(scenario->moves);
    stepper_run_to(scenario->from);
    open_gate(early);
    open_gate(late);
    fenced = false;

    void (*const bodies[PARTIES])(void) = {run_collector, scenario->threads[0],
                                           scenario->threads[1]};
    for (int who = 0; who < PARTIES; who++) {
        party *const it = &parties[who];
        it->body = bodies[who];
        it->done = !it->body;
        it->actor = who == SECOND ? late : early;
        it->context.uc_stack = (stack_t){.ss_sp = it->stack, .ss_size = sizeof it->stack};
        it->context.uc_link = &scheduler;
        makecontext(&it->context, run_party, 0);
    }
}

static void check_run(void)
{
    verify_heap();
    act_as(early);
    scenario->check();
}

static void end_run(void)
{
    give_turn(FIRST, FOREVER);
    give_turn(SECOND, FOREVER);
    give_turn(COLLECTOR, FOREVER);
    CHECK(parties[COLLECTOR].done);
    check_run();
    stepper_run_cycle(MOVE_NOTHING);
    check_run();
    empty_scope(early);
    empty_scope(late);
}

/* False once the collector is past where the threads may start. */
static bool lead_by(int points)
{
    return give_turn(COLLECTOR, points) && mtr_cycle_stage() <= scenario->until;
}

/* The collector runs a points, the thread b, and the collector c. If that leaves the collector in
 * the middle of a step, the thread runs d and the collector all that it can. Then each finishes. */
static void run_every_simple_schedule(void)
{
    int runs = 0;
    for (int a = 0, more_a = true; more_a; a++) {
        for (int b = 1, more_b = true; more_b; b++) {
            for (int c = 1, more_c = true; more_c; c++) {
                for (int d = 1, more_d = true; more_d; d++, runs++) {
                    begin_run();
                    more_a = lead_by(a);
                    more_b = give_turn(FIRST, b);
                    more_c = more_b && give_turn(COLLECTOR, c);
                    more_d = more_c && collector_in_mid_step && give_turn(FIRST, d);
                    if (more_d)
                        give_turn(COLLECTOR, FOREVER);
                    end_run();
                }
            }
        }
    }
    printf("%d simple schedules\n", runs);
}

static void run_seeded_schedules(int runs)
{
    uint64_t seed = rule_to_remove ? 1 : tap_seed(1);
    for (int run = 0; run < runs; run++) {
        begin_run();
        for (uint64_t lead = tap_random(&seed) % 24; lead && lead_by(1); lead--)
            continue;
        const uint64_t longest = 2 + tap_random(&seed) % 16;
        while (!parties[FIRST].done || !parties[SECOND].done) {
            const int who = (int)(tap_random(&seed) % PARTIES);
            give_turn(who, 1 + (int)(tap_random(&seed) % longest));
        }
        end_run();
    }
}

static void run_scenario(void)
{
    if (TAP_SANITIZED)
        tap_skip("sanitizers do not follow coroutines");
    stepper_init((metro_config){.heap_limit = 16 << 20, .pressure = METRO_PRESSURE_FAIL});
    mtr_handshake_reset(!scenario->no_membarrier && !(mtr_phase() & MTR_FENCE));
    late = actor_create();
    early = actor_create();
    empty_scope(early);
    empty_scope(late);
    for (int who = 0; who < PARTIES; who++)
        getcontext(&parties[who].context);
    hook_rule_removed = rule_to_remove;
    hook_race_point = at_race_point;
    if (!scenario->seeded_only)
        run_every_simple_schedule();
    run_seeded_schedules(rule_to_remove ? 100 * SEEDED_RUNS : SEEDED_RUNS);
}

void explore(const race *to_explore)
{
    scenario = to_explore;
    rule_to_remove = NULL;
    tap_case(scenario->name, run_scenario);
    for (const char *const *rule = scenario->rules; *rule; rule++) {
        char name[256];
        snprintf(name, sizeof name, "%s: fails without %s", scenario->name, *rule);
        rule_to_remove = *rule;
        tap_case_fails(name, run_scenario);
    }
}
