/* The races that could make `check` accuse a correct program, or a census lose an object. Each is
 * played move by move. */
#include "heap/shadow.h"
#include "pacer/turn.h"
#include "support/script.h"

#include <pthread.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define DEEP 20000

static node *holder, *first, *second;

/* A second thread, which runs one task at a time. */
static _Atomic(void (*)(void)) task;
static _Atomic bool helper_is_waiting;
static _Atomic bool helper_may_go_on;
static _Thread_local bool is_helper;

static void *serve(void *unused)
{
    is_helper = true;
    metro_scope_open();
    for (;; sched_yield()) {
        if (task) {
            task();
            task = NULL;
        }
    }
    return unused;
}

/* Returns when the helper has done it, or cannot go on. */
static void let_helper(void (*act)(void))
{
    helper_is_waiting = false;
    task = act;
    while (task && !helper_is_waiting)
        sched_yield();
}

static void await_helper(void)
{
    helper_may_go_on = true;
    while (task)
        sched_yield();
}

static void pause_helper(void)
{
    helper_is_waiting = true;
    while (!helper_may_go_on)
        sched_yield();
}

/* What the case does at a race point. */
static void (*script)(const char *point);

static bool is(const char *point, const char *name)
{
    return strcmp(point, name) == 0;
}

static void at_race_point(const char *point)
{
    if (is(point, "CHECK_WAITS") && is_helper)
        helper_is_waiting = true;
    else if (is(point, "CHECK_WAITS"))
        helper_may_go_on = true;
    else
        script(point);
}

static void begin(void (*moves)(const char *point))
{
    script = moves;
    hook_race_point = moves ? at_race_point : NULL;
    stepper_init((metro_config){.heap_limit = 16 << 20, .check = true});
    metro_scope_open();
    holder = make_node(0);
}

static void begin_with_helper(void (*moves)(const char *point))
{
    begin(moves);
    pthread_t helper;
    CHECK(pthread_create(&helper, NULL, serve, NULL) == 0 && pthread_detach(helper) == 0);
}

static void make_two(void)
{
    first = make_node(1);
    second = make_node(2);
}

static void store_second(void)
{
    metro_set(holder->next, second);
}

static void store_in_the_middle(const char *point)
{
    if (is(point, "BEFORE_SHADOW") && !is_helper)
        let_helper(store_second);
}

static void two_stores(void)
{
    begin_with_helper(store_in_the_middle);
    make_two();
    metro_set(holder->next, first);
    await_helper();
    CHECK(metro_get(holder->next) == second);
}

static void stop_in_the_middle(const char *point)
{
    if (is(point, "BEFORE_SHADOW") && is_helper)
        pause_helper();
}

static void fork_in_a_store(void)
{
    begin_with_helper(stop_in_the_middle);
    make_two();
    let_helper(store_second);
    const pid_t child = fork();
    if (child == 0) {
        CHECK(metro_exchange(holder->next, first) == second);
        _exit(0);
    }
    int status;
    CHECK(waitpid(child, &status, 0) == child && status == 0);
}

static size_t points_passed;

static void move_the_next(void)
{
    {
        METRO_SCOPE;
        metro_set(holder->next, make_node(7));
        first = metro_get(holder->next);
    }
    stepper_run_cycle(MOVE_EVERYTHING);
}

static void read_in_the_middle(const char *point)
{
    if (is(point, "SHADOW_REPOINTED") && !points_passed++)
        CHECK(value_at((node_handle *)&holder->next) == 7);
}

static void read_while_repointing(void)
{
    begin(read_in_the_middle);
    move_the_next();
    stepper_run_cycle(MOVE_NOTHING);
    CHECK(points_passed == 1 && metro_get(holder->next) != first);
}

static void read_after_repointing(void)
{
    begin(NULL);
    move_the_next();
    stepper_run_cycle(MOVE_NOTHING);
    CHECK(metro_get(holder->next)->value == 7);
}

static void old_copy_is_poisoned(void)
{
    if (TAP_SANITIZED)
        tap_skip("it reads an old copy");
    begin(NULL);
    move_the_next();
    CHECK(metro_get(holder->next) != first && metro_get(holder->next)->value == 7);
    for (size_t i = 0; i < sizeof *first; i++)
        CHECK(((const unsigned char *)first)[i] == MTR_POISON_BYTE);
}

static void put_first_below(void)
{
    metro_keep(first, second, second);
}

static void put_first_on_top(void)
{
    metro_keep(second, second, first);
}

static void dodge_the_search(const char *point)
{
    if (is_helper || task)
        return;
    if (is(point, "SCOPES_SEARCHED"))
        let_helper(put_first_on_top);
    if (is(point, "SLOT_SEARCHED"))
        let_helper(put_first_below);
}

static void lender_moves_it(void)
{
    begin_with_helper(dodge_the_search);
    let_helper(make_two);
    metro_set(holder->next, first);
}

static void stop_with_first_in_no_slot(const char *point)
{
    if (is_helper && is(point, "INLINE") && second && metro_self_->base[0] == second)
        pause_helper();
}

static void lender_is_moving_it(void)
{
    begin_with_helper(stop_with_first_in_no_slot);
    let_helper(make_two);
    let_helper(put_first_on_top);
    metro_set(holder->next, first);
}

static void count_searches(const char *point)
{
    points_passed += is(point, "SCOPES_SEARCHED");
}

static void deep_scope(void)
{
    static void *objects[DEEP];
    begin(count_searches);
    METRO_SCOPE;
    METRO_LOCAL(void, local, NULL);
    for (size_t i = 0; i < DEEP; i++)
        objects[i] = metro_new_bytes(8);
    for (size_t i = DEEP; i-- > 0 && points_passed < 100;) {
        metro_hash(objects[i]);
        metro_aim(local, metro_new_bytes(8));
        metro_hash(local);
    }
    CHECK_CMP(points_passed, <, 20);
}

/* ---- A census takes a flagged object from the scope of `lender`, which then lets go of it. ----
 */

static metro_thread_ *lender;
static const char *moment;

static void drop_and_move(const char *point)
{
    if (!is(point, moment) || points_passed++)
        return;
    metro_cut_(lender, lender->base);
    if (mtr_turn_take()) {
        stepper_run_to(MTR_STAGE_SETTLE);
        mtr_turn_give();
    }
}

static void census_at(const char *point)
{
    script_begin();
    make_node(1);
    lender = metro_self_;
    act_as(actor_create());
    metro_scope_open();
    /* The mover's walk starts among these, and so before the census has a fiber. */
    for (int i = 0; i < 10; i++)
        metro_hold((void *)metro_from_int(i));
    script_start_cycle(MOVE_EVERYTHING, MTR_STAGE_SPARE_HELD);
    while (mtr_cycle_in_handshake())
        stepper_step();
    stepper_step();

    moment = point;
    hook_race_point = drop_and_move;
    metro_census *const census = metro_census_take();
    CHECK(points_passed && census->objects == 1);
    CHECK(metro_type_equal(census->first->type, metro_type_of(node)));
    free(census);
}

static void dropped_as_it_is_read(void)
{
    census_at("SLOT_WALKED");
}

static void dropped_once_it_is_held(void)
{
    census_at("WALK_SCANS");
}

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    hook_case_needs("two threads store in one handle", two_stores, "SHADOW_UNDER_LOCK");
    hook_case_needs("a fork comes in a store", fork_in_a_store, "SHADOW_AFTER_FORK");
    hook_case_needs("a handle is read as it is repointed", read_while_repointing, "SHADOW_MAY_LAG");
    hook_case_needs("and after", read_after_repointing, "REPOINT_SHADOW");
    tap_case("an old copy is poisoned in the cycle that moves it", old_copy_is_poisoned);
    hook_case_needs("a lender keeps moving the pointer", lender_moves_it, "INQUIRY_STOPS_SECTIONS");
    hook_case_needs("a lender has it in no slot", lender_is_moving_it, "INQUIRY_AWAITS_SECTIONS");
    hook_case_needs("a deep scope is seldom searched", deep_scope, "SEARCH_LEAVES_HINTS");
    hook_case_needs("an object is dropped as a census reads it", dropped_as_it_is_read,
                    "WALK_TAKES_TURN");
    hook_case_needs("and once the census holds it", dropped_once_it_is_held, "WALK_HOLDS");
    return tap_end();
}
