/* No step grows with the heap, an object or the roots, and no shape takes more than linear work.
 * Both are counted, not timed: a structure of N parts must take between N/MOST and N/LEAST steps in
 * the stage that deals with it. */
#include "support/stepper.h"
#include "support/tap.h"
#include "support/verifier.h"

#include <stdlib.h>
#include <string.h>

#define PARTS 200000
#define BUDGET 256
#define MOST_PER_STEP 1300
#define LEAST_PER_STEP 8

typedef struct cell cell;
struct cell {
    METRO_HANDLE(cell) before, next, after;
};
METRO_TYPE(cell, before, next, after);

typedef struct {
    long unused;
    METRO_HANDLE(cell) cells[];
} vector;
METRO_TYPE(vector, cells);

static long steps[MTR_STAGE_RELEASE + 1];

static void count_steps(moving what)
{
    memset(steps, 0, sizeof steps);
    stepper_start_cycle(what);
    do
        steps[mtr_cycle_stage()]++;
    while (mtr_cycle_step(BUDGET) != MTR_DONE);
    verify_heap();
}

static void check_spread(mtr_stage stage)
{
    CHECK_CMP(steps[stage], >=, PARTS / MOST_PER_STEP);
    CHECK_CMP(steps[stage], <=, PARTS / LEAST_PER_STEP);
}

static void start(void)
{
    stepper_init((metro_config){.pressure = METRO_PRESSURE_FAIL});
    metro_scope_open();
}

/* Each cell leaves siblings on the mark stack, which overflows again and again. */
static void deep_comb(void)
{
    start();
    cell *list = NULL;
    for (int i = 0; i < PARTS; i++) {
        cell *const added = metro_new(cell);
        metro_set(added->before, metro_new(cell));
        metro_set(added->next, list);
        metro_set(added->after, metro_new(cell));
        list = metro_keep(added);
    }
    count_steps(MOVE_EVERYTHING);
    CHECK_CMP(mtr_cycle_result()->marked.objects, ==, 3 * PARTS);
    check_spread(MTR_STAGE_TRACE);
    check_spread(MTR_STAGE_FLAG);
    check_spread(MTR_STAGE_COPY);
}

static void one_wide_object(void)
{
    start();
    vector *const wide = metro_new_flex(vector, cells, PARTS);
    metro_set(wide->cells[PARTS - 1], metro_new(cell));
    metro_keep(wide);
    count_steps(MOVE_NOTHING);
    CHECK_CMP(mtr_cycle_result()->marked.objects, ==, 2);
    check_spread(MTR_STAGE_TRACE);
}

static void many_held(void)
{
    start();
    for (int i = 0; i < PARTS; i++)
        CHECK(metro_new(cell));
    count_steps(MOVE_EVERYTHING);
    CHECK_CMP(mtr_cycle_result()->marked.objects, ==, PARTS);
    CHECK_CMP(mtr_cycle_result()->moved.moved_objects, ==, 0);
    check_spread(MTR_STAGE_SCOPES);
    check_spread(MTR_STAGE_SPARE_HELD);
}

static void many_roots(void)
{
    static METRO_HANDLE(cell) roots[PARTS];
    start();
    for (int i = 0; i < PARTS; i++)
        CHECK(metro_root_add(&roots[i]) == 0);
    count_steps(MOVE_NOTHING);
    CHECK_CMP(mtr_cycle_result()->marked.objects, ==, PARTS);
    check_spread(MTR_STAGE_ROOTS);
}

static void one_huge_dead_object(void)
{
    start();
    const size_t pages = 16384;
    CHECK(metro_new_bytes(pages * MTR_PAGE_SIZE - 1));
    metro_keep(NULL);
    count_steps(MOVE_NOTHING);
    CHECK_CMP(mtr_cycle_result()->swept.freed_pages, ==, pages);
    CHECK_CMP(steps[MTR_STAGE_SWEEP], >=, pages / BUDGET);
}

static void many_threads(void)
{
    start();
    for (int i = 0; i < 1000; i++)
        actor_create();
    count_steps(MOVE_NOTHING);
    CHECK_CMP(steps[MTR_STAGE_BARRIERS], >=, 2 * 1000 / 32);
    CHECK_CMP(steps[MTR_STAGE_SCOPES], >=, 1000 / 32);
}

static void set_entry(metro_weak_map *map, const void *key, const void *value)
{
    CHECK(metro_weak_map_set(map, key, value) == 0);
}

static void check_linear(mtr_stage stage)
{
    CHECK_CMP(steps[stage], >=, PARTS / MOST_PER_STEP);
    CHECK_CMP(steps[stage], <=, PARTS / 2);
}

/* Each value is the next key, and the map has them in no order. */
static void chain_of_ephemerons(void)
{
    start();
    metro_weak_map *const map = metro_weak_map_new();
    const cell *const first = metro_new(cell);
    const cell *key = first;
    for (int i = 0; i < PARTS; i++) {
        const cell *const value = metro_new(cell);
        set_entry(map, key, value);
        key = metro_keep(value, map, first);
    }
    metro_keep(map, first);
    count_steps(MOVE_NOTHING);
    CHECK_CMP(mtr_cycle_result()->marked.objects, >, 2 * PARTS);
    check_linear(MTR_STAGE_TRACE);
    CHECK_CMP(steps[MTR_STAGE_CONFIRM], <, 10);

    metro_keep(map);
    count_steps(MOVE_NOTHING);
    check_spread(MTR_STAGE_CLEAR);
}

/* The key is the value of an entry that is found last. */
static void one_key_in_many_maps(void)
{
    start();
    vector *const maps = metro_new_flex(vector, cells, PARTS + 1);
    const cell *const key = metro_new(cell);
    for (int i = 0; i <= PARTS; i++) {
        METRO_SCOPE;
        void *const map = metro_weak_map_new();
        metro_set(maps->cells[i], map);
        set_entry(map, i < PARTS ? key : (void *)maps, i < PARTS ? metro_new(cell) : key);
    }
    metro_keep(maps);
    count_steps(MOVE_NOTHING);
    CHECK_CMP(mtr_cycle_result()->marked.objects, ==, 3 * PARTS + 4);
    check_linear(MTR_STAGE_TRACE);
}

static void ignore(void *object, void *data)
{
    (void)object, (void)data;
}

static void many_finalizers(void)
{
    start();
    for (int i = 0; i < PARTS; i++)
        CHECK(metro_finalizer_add(metro_new(cell), ignore, NULL));
    metro_keep(NULL);
    count_steps(MOVE_NOTHING);
    check_spread(MTR_STAGE_CLEAR);
    check_spread(MTR_STAGE_REVIVE);
    check_spread(MTR_STAGE_ENQUEUE);
    CHECK_CMP(metro_finalizers_run(SIZE_MAX), ==, PARTS);
}

static void many_pins(void)
{
    start();
    for (int i = 0; i < PARTS; i++)
        CHECK(metro_pin(metro_new(cell)) == 0);
    metro_keep(NULL);
    count_steps(MOVE_EVERYTHING);
    CHECK_CMP(mtr_cycle_result()->moved.moved_objects, ==, 0);
    check_spread(MTR_STAGE_SCOPES);
    check_spread(MTR_STAGE_SPARE_HELD);
}

static void many_fibers(void)
{
    start();
    for (int i = 0; i < 1000; i++)
        CHECK(metro_fiber_create(1));
    count_steps(MOVE_NOTHING);
    CHECK_CMP(steps[MTR_STAGE_SCOPES], >=, 1000 / 32);
}

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    tap_case("a deep list that overflows the mark stack", deep_comb);
    tap_case("one object with many handles", one_wide_object);
    tap_case("many held pointers", many_held);
    tap_case("many roots", many_roots);
    tap_case("one huge dead object", one_huge_dead_object);
    tap_case("many threads", many_threads);
    tap_case("a chain of ephemerons", chain_of_ephemerons);
    tap_case("one key in many maps", one_key_in_many_maps);
    tap_case("many finalizers", many_finalizers);
    tap_case("many pins", many_pins);
    tap_case("many fibers", many_fibers);
    return tap_end();
}
