/* Every shape of object, each kept for a while by one actor and checked before it is replaced. */
#include "soak/exercises.h"

#define LAYOUTS 8
#define LARGE_BYTES ((size_t)130 << 10)

METRO_VALUE_ARRAY(numbers, uint64_t);

typedef struct pair {
    uint64_t id;
    item_handle sides[2];
} pair;
METRO_TYPE(pair, sides);

typedef struct vector {
    uint64_t id;
    item_handle elements[];
} vector;
METRO_TYPE(vector, elements);

/* Each handle's object follows from the id beside it, which is outside the heap. */
typedef struct belongings {
    METRO_ANY made_at_run_time[SLOTS];
    uint64_t run_time_ids[SLOTS];
    METRO_HANDLE(pair) pairs[SLOTS];
    uint64_t pair_ids[SLOTS];
    METRO_HANDLE(numbers) array;
    uint64_t array_id;
    METRO_HANDLE(vector) large;
    uint64_t large_id;
    pair passing; /* a root for a while, and then again */
} belongings;
METRO_TYPE(belongings, made_at_run_time, pairs, array, large);

static belongings owned[MOST_ACTORS];

/* Layout n has n words of data, and then a handle. */
static const metro_type *layouts[LAYOUTS];

static void use_run_time_type(actor *self)
{
    belongings *const mine = &owned[self->index];
    const size_t slot = pick(self, SLOTS);
    uint64_t *const id = &mine->run_time_ids[slot];
    const metro_handle *const old = metro_get(mine->made_at_run_time[slot]);
    if (*id) {
        CHECK(metro_object_type(old) == layouts[*id % LAYOUTS] && !metro_cast(item, old));
        check_item(metro_handle_get(old + *id % LAYOUTS), *id);
    }
    *id = tap_random(&self->random);
    metro_handle *const fresh = metro_alloc(layouts[*id % LAYOUTS]);
    CHECK(fresh);
    metro_handle_set(fresh + *id % LAYOUTS, make_item(*id));
    metro_set(mine->made_at_run_time[slot], fresh);
}

static void check_pair(const pair *both, uint64_t id)
{
    CHECK(both && both->id == id);
    check_item(metro_get(both->sides[0]), id);
    check_item(metro_get(both->sides[1]), ~id);
}

static void fill_pair(actor *self, pair *both)
{
    both->id = tap_random(&self->random);
    metro_set(both->sides[0], make_item(both->id));
    metro_set(both->sides[1], make_item(~both->id));
}

/* Contents go from a root struct to the heap by a copy, and within it by a clone. */
static void copy_and_clone(actor *self)
{
    belongings *const mine = &owned[self->index];
    const size_t slot = pick(self, SLOTS);
    pair *const old = metro_get(mine->pairs[slot]);
    if (mine->pair_ids[slot])
        check_pair(old, mine->pair_ids[slot]);
    pair *const fresh = old ? metro_clone(old) : metro_new(pair);
    CHECK(fresh);
    metro_set(mine->pairs[slot], fresh);
    if (old && pick(self, 2))
        return;

    metro_copy(pair, fresh, &mine->passing);
    mine->pair_ids[slot] = fresh->id;
    CHECK(metro_root_remove_struct(pair, &mine->passing) == 0);
    CHECK(metro_root_add_struct(pair, &mine->passing) == 0);
    fill_pair(self, &mine->passing);
}

static size_t array_length_for(uint64_t id)
{
    return 1 + id % 3000;
}

static void use_array(actor *self)
{
    belongings *const mine = &owned[self->index];
    if (mine->array_id) {
        const numbers *const old = metro_get(mine->array);
        const size_t index = pick(self, array_length_for(mine->array_id));
        CHECK_CMP(metro_array_length(old), ==, array_length_for(mine->array_id));
        CHECK(metro_array_load(old, index) == (index % 64 ? 0 : mine->array_id + index));
        CHECK(metro_array_load(old, index / 64 * 64) == mine->array_id + index / 64 * 64);
        if (pick(self, 8))
            return;
    }
    mine->array_id = tap_random(&self->random);
    numbers *const fresh = metro_new_array(numbers, array_length_for(mine->array_id));
    CHECK(fresh);
    for (size_t index = 0; index < metro_array_length(fresh); index += 64)
        metro_array_store(fresh, index, mine->array_id + index);
    metro_set(mine->array, fresh);
}

static size_t large_length_for(uint64_t id)
{
    return (LARGE_BYTES + id % (LARGE_BYTES / 2)) / sizeof(item_handle);
}

static void use_large_object(actor *self)
{
    belongings *const mine = &owned[self->index];
    if (mine->large_id) {
        const vector *const old = metro_get(mine->large);
        const size_t last = large_length_for(mine->large_id) - 1;
        CHECK(old && old->id == mine->large_id && !metro_get(old->elements[pick(self, last)]));
        check_item(metro_get(old->elements[last]), mine->large_id);
        if (pick(self, 32))
            return;
    }
    mine->large_id = tap_random(&self->random);
    const size_t length = large_length_for(mine->large_id);
    vector *const fresh = metro_new_flex(vector, elements, length);
    CHECK(fresh);
    fresh->id = mine->large_id;
    metro_set(fresh->elements[length - 1], make_item(fresh->id));
    metro_set(mine->large, fresh);
}

static void begin(void)
{
    for (size_t n = 0; n < LAYOUTS; n++) {
        const metro_field field = {n * sizeof(metro_handle), 1, "item"};
        layouts[n] = metro_type_create("layout", field.offset + sizeof(metro_handle),
                                       _Alignof(metro_handle), &field, 1);
        CHECK(layouts[n]);
    }
    actor self = {0};
    for (size_t i = 0; i < MOST_ACTORS; i++) {
        CHECK(metro_root_add_struct(belongings, &owned[i]) == 0);
        CHECK(metro_root_add_struct(pair, &owned[i].passing) == 0);
        fill_pair(&self, &owned[i].passing);
    }
}

static void end(void)
{
    for (size_t i = 0; i < MOST_ACTORS; i++) {
        check_pair(&owned[i].passing, owned[i].passing.id);
        CHECK(metro_root_remove_struct(pair, &owned[i].passing) == 0);
        CHECK(metro_root_remove_struct(belongings, &owned[i]) == 0);
    }
}

const family shapes_family = {
    begin, end, {use_run_time_type, copy_and_clone, use_array, use_large_object}};
