/* The census and the path, of a heap that other threads are changing. */
#include "soak/exercises.h"

#include <errno.h>
#include <stdlib.h>

#define LANDMARKS 5

/* A list that never changes, so both answers about it must be exact. */
typedef struct landmark {
    METRO_HANDLE(struct landmark) next;
} landmark;
METRO_TYPE(landmark, next);

static METRO_HANDLE(landmark) landmarks;
static _Atomic uint64_t inspected_cycle;

uint64_t last_inspected_cycle(void)
{
    return inspected_cycle;
}

static bool check_census(void)
{
    metro_census *const census = metro_census_take();
    if (!census)
        return false;
    const metro_census_row *row = census->first;
    while (row && !metro_type_equal(row->type, metro_type_of(landmark)))
        row = row->next;
    CHECK(row && row->objects == LANDMARKS && census->objects > 1000);
    free(census);
    return true;
}

static bool check_path(void)
{
    METRO_SCOPE;
    const landmark *last = metro_get(landmarks);
    while (metro_get(last->next))
        last = metro_get(last->next);
    metro_path *const path = metro_path_find(last);
    if (!path)
        return false;
    CHECK(path->root == &landmarks && path->length == LANDMARKS);
    CHECK(path->first->object == metro_get(landmarks));
    free(path);
    return true;
}

void inspect(void)
{
    inspected_cycle = UINT64_MAX;
    if (check_census() && check_path())
        count_event(INSPECTED);
    else
        CHECK_CMP(errno, ==, EAGAIN);
    inspected_cycle = cycles_done();
}

static void begin(void)
{
    CHECK(metro_root_add(&landmarks) == 0);
    for (int i = 0; i < LANDMARKS; i++) {
        landmark *const first = metro_new(landmark);
        CHECK(first);
        metro_set(first->next, metro_exchange(landmarks, first));
    }
}

static void end(void)
{
    CHECK(metro_root_remove(&landmarks) == 0);
}

const family inspection_family = {begin, end, {NULL}};
