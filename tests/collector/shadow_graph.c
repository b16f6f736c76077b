/* Seeded random operations on the heap, mirrored in plain memory. The collector takes steps between
 * the operations and in the middle of them. In the end it must have kept exactly what the mirror
 * can reach. */
#include "mutator/root.h"
#include "support/hooks.h"
#include "support/stepper.h"
#include "support/tap.h"
#include "support/verifier.h"

#include <stdlib.h>
#include <string.h>

#define OPERATIONS (TAP_SANITIZED ? 20000 : 150000)
#define ACTORS 3
#define ROOTS 64
#define MAX_HELD 48
#define EDGES 4

typedef struct vertex vertex;
struct vertex {
    uint32_t id;
    uint32_t stamp;
    METRO_HANDLE(vertex) slots[]; /* EDGES of them are used, spread from the first to the last */
};
METRO_TYPE(vertex, slots);

typedef struct {
    uint32_t stamp;
    uint32_t stride;
    uint32_t edges[EDGES];
    bool reached;
} shadow;

typedef struct {
    metro_thread_ *thread;
    vertex *held[MAX_HELD];
    uint32_t ids[MAX_HELD];
    size_t count;
} actor;

static shadow shadows[OPERATIONS + ACTORS + 1]; /* by id; 0 is null */
static uint32_t last_id;
static actor actors[ACTORS];
static METRO_HANDLE(vertex) roots[ROOTS];
static uint32_t root_ids[ROOTS];
static bool is_registered[ROOTS];
static uint64_t seed;
static uint64_t cycles;
static mtr_move_totals moves;

static uint32_t below(uint64_t bound)
{
    return (uint32_t)(tap_random(&seed) % bound);
}

static void step_collector(uint32_t steps)
{
    static bool stepping;
    if (stepping)
        return;
    stepping = true;
    for (mtr_progress progress = MTR_WORKING; steps && progress == MTR_WORKING; steps--) {
        if (mtr_cycle_stage() == MTR_STAGE_IDLE)
            stepper_start_cycle((moving)below(3));
        progress = stepper_step();
        if (progress == MTR_DONE) {
            cycles++;
            moves.moved_objects += mtr_cycle_result()->moved.moved_objects;
            moves.cancelled_moves += mtr_cycle_result()->moved.cancelled_moves;
        }
    }
    stepping = false;
}

static void at_race_point(const char *name)
{
    (void)name;
    if (below(8) == 0)
        step_collector(below(64));
}

static void expect(const vertex *object, uint32_t id)
{
    CHECK_CMP(object ? object->id : 0, ==, id);
    if (object)
        CHECK_CMP(object->stamp, ==, shadows[id].stamp);
}

static void note_held(actor *self, vertex *object, uint32_t id)
{
    expect(object, id);
    if (object) {
        self->held[self->count] = object;
        self->ids[self->count++] = id;
    }
}

static void allocate(actor *self)
{
    static const uint32_t longest_strides[] = {1, 1, 2, 2, 8, 8, 80, 400};
    const uint32_t stride = 1 + below(below(300) ? longest_strides[below(8)] : 9000);
    const size_t length = (size_t)stride * (EDGES - 1) + 1;
    vertex *const object = metro_new_flex(vertex, slots, length);
    CHECK(object);
    for (size_t i = 0; i < length; i++)
        CHECK(!object->slots[i].metro_handle_.metro_word_);
    object->id = ++last_id;
    shadows[last_id].stride = stride;
    note_held(self, object, last_id);
}

static void keep_two(actor *self)
{
    const size_t first = below(self->count);
    const size_t second = below(self->count);
    const actor before = *self;
    metro_keep(before.held[first], before.held[second]);
    self->count = 0;
    note_held(self, before.held[first], before.ids[first]);
    note_held(self, before.held[second], before.ids[second]);
}

static void walk_in_borrow(actor *self, vertex *object, uint32_t id)
{
    METRO_BORROW;
    for (uint32_t steps = below(6); object && steps; steps--) {
        const size_t edge = below(EDGES);
        object->stamp = ++shadows[id].stamp;
        object = metro_peek(object->slots[edge * shadows[id].stride]);
        id = shadows[id].edges[edge];
        expect(object, id);
    }
    note_held(self, metro_hold(object), id);
}

static void use_root(actor *self, vertex *object, uint32_t id)
{
    const size_t index = below(ROOTS);
    if (!is_registered[index]) {
        metro_set(roots[index], object);
        CHECK(metro_root_add(&roots[index]) == 0);
        is_registered[index] = true;
        root_ids[index] = id;
    } else if (below(16) == 0) {
        CHECK(metro_root_remove(&roots[index]) == 0);
        is_registered[index] = false;
        root_ids[index] = 0;
    } else if (below(4) == 0) {
        metro_set(roots[index], object);
        root_ids[index] = id;
    } else {
        note_held(self, metro_get(roots[index]), root_ids[index]);
    }
}

static void operate(actor *self)
{
    /* The object may be one that another thread holds. */
    const actor *const owner = below(4) ? self : &actors[below(ACTORS)];
    const size_t which = below(owner->count);
    vertex *const object = owner->held[which];
    const uint32_t id = owner->ids[which];
    const size_t edge = below(EDGES);
    const size_t target = below(self->count);
    expect(object, id);
    switch (self->count == MAX_HELD ? 0 : below(12)) {
    case 0:
        keep_two(self);
        break;
    case 1:
    case 2:
    case 3:
        allocate(self);
        break;
    case 4:
    case 5:
        metro_set(object->slots[edge * shadows[id].stride], self->held[target]);
        shadows[id].edges[edge] = self->ids[target];
        break;
    case 6:
        note_held(self, metro_get(object->slots[edge * shadows[id].stride]),
                  shadows[id].edges[edge]);
        break;
    case 7:
        metro_set(object->slots[edge * shadows[id].stride], NULL);
        shadows[id].edges[edge] = 0;
        break;
    case 8:
        walk_in_borrow(self, object, id);
        break;
    case 9:
        object->stamp = ++shadows[id].stamp;
        break;
    default:
        use_root(self, object, id);
    }
}

/* NOLINTNEXTLINE(misc-no-recursion) */
static size_t compare_from(const vertex *object, uint32_t id)
{
    expect(object, id);
    if (!id || shadows[id].reached)
        return 0;
    shadows[id].reached = true;
    size_t count = 1;
    for (size_t edge = 0; edge < EDGES; edge++) {
        METRO_SCOPE;
        count += compare_from(metro_get(object->slots[edge * shadows[id].stride]),
                              shadows[id].edges[edge]);
    }
    return count;
}

/* Returns the number of reachable objects, each root being one. */
static size_t compare_everything(void)
{
    METRO_SCOPE;
    size_t count = 0;
    for (uint32_t id = 0; id <= last_id; id++)
        shadows[id].reached = false;
    for (const actor *it = actors; it < actors + ACTORS; it++)
        for (size_t i = 0; i < it->count; i++)
            count += compare_from(it->held[i], it->ids[i]);
    for (size_t i = 0; i < ROOTS; i++)
        count += is_registered[i] + compare_from(metro_get(roots[i]), root_ids[i]);
    return count;
}

static void run(uint64_t default_seed, bool has_membarrier)
{
    seed = tap_seed(default_seed);
    stepper_init((metro_config){.heap_limit = 256 << 20, .pressure = METRO_PRESSURE_FAIL});
    mtr_handshake_reset(has_membarrier && !(mtr_phase() & MTR_FENCE));
    for (actor *it = actors; it < actors + ACTORS; it++) {
        act_as(it->thread = actor_create());
        metro_scope_open();
        allocate(it);
    }
    hook_race_point = at_race_point;
    for (int i = 1; i <= OPERATIONS; i++) {
        actor *const self = &actors[below(ACTORS)];
        act_as(self->thread);
        operate(self);
        step_collector(below(16));
        if (i % 2000 == 0) {
            const size_t reachable = compare_everything();
            CHECK_CMP(verify_heap(), ==, reachable);
        }
    }
    hook_race_point = NULL;
    stepper_run_to(MTR_STAGE_IDLE);
    stepper_run_cycle(MOVE_NOTHING);
    CHECK_CMP(mtr_cycle_result()->marked.objects, ==, compare_everything());
    CHECK_CMP(cycles, >, 20);
    CHECK_CMP(moves.moved_objects, >, 1000);
    CHECK_CMP(moves.cancelled_moves, >, 100);
}

static void with_membarrier(void)
{
    run(1, true);
}

static void with_fences(void)
{
    run(2, false);
}

static void without_old_barrier(void)
{
    hook_rule_removed = "OLD_ON_SET";
    unsetenv("METRO_TEST_SEED");
    run(1, true);
}

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    tap_case("the heap matches its shadow", with_membarrier);
    tap_case("the heap matches its shadow, with no membarrier", with_fences);
    tap_case_fails("the shadow shows a missing barrier", without_old_barrier);
    return tap_end();
}
