/* Swapping and copying handles, and aiming locals. */
#include "api/common.h"

#include <string.h>

typedef struct {
    long before;
    node_handle pair[2];
    char between;
    node_handle single;
    long after;
    node_handle rest[];
} record;
METRO_TYPE(record, single, rest, pair);

METRO_VALUE_ARRAY(longs, long);
METRO_HANDLE_ARRAY(anything, void);

static node_handle stack;
static node_handle token;
static _Atomic long popped_sum;

#define THREADS 4
#define PUSHES 5000

static void push_and_pop(size_t index)
{
    (void)index;
    for (long i = 1; i <= PUSHES; i++) {
        METRO_SCOPE;
        node *const pushed = new_node(i);
        do
            metro_set(pushed->next, metro_get(stack));
        while (!metro_compare_and_swap(stack, metro_get(pushed->next), pushed));
        const node *top;
        do
            top = metro_get(stack);
        while (!metro_compare_and_swap(stack, top, metro_get(top->next)));
        popped_sum += metro_exchange(token, new_node(top->value))->value;
    }
}

static void lock_free_stack(void)
{
    START(.stress = true);
    CHECK(metro_root_add(&stack) == 0 && metro_root_add(&token) == 0);
    build_list(&token, 1);
    run_threads(THREADS, push_and_pop);
    METRO_SCOPE;
    CHECK_CMP(popped_sum + metro_get(token)->value, ==, 1 + (PUSHES + 1L) * THREADS * PUSHES / 2);
    CHECK(!metro_compare_and_swap(stack, new_node(1), new_node(2)) && !metro_get(stack));
}

static void fill_record(record *filled, size_t rest)
{
    filled->before = 1;
    filled->between = 2;
    filled->after = 3;
    build_list(&filled->pair[1], 4);
    build_list(&filled->single, 5);
    if (rest)
        build_list(&filled->rest[rest - 1], 6);
}

static void check_record(const record *copy, size_t rest)
{
    CHECK(copy->before == 1 && copy->between == 2 && copy->after == 3);
    check_list(&copy->pair[0], 0);
    check_list(&copy->pair[1], 4);
    check_list(&copy->single, 5);
    if (rest)
        check_list(&copy->rest[rest - 1], 6);
}

static void copies_and_clones(void)
{
    START(.stress = true);
    const size_t rests[] = {0, 1, 100, 40000};
    for (size_t i = 0; i < COUNT_OF(rests); i++) {
        METRO_SCOPE;
        record *const original = metro_new_flex(record, rest, rests[i]);
        record *const copy = metro_new(record);
        fill_record(original, rests[i]);
        build_list(&copy->pair[0], 1);
        metro_copy(record, copy, original);
        const record *const clone = metro_keep(metro_clone(original), copy);
        churn();
        check_record(copy, 0);
        check_record(clone, rests[i]);
        CHECK_CMP(metro_flex_length(clone, rest), ==, rests[i]);
    }
    METRO_SCOPE;
    CHECK(strcmp(metro_clone(strcpy(metro_new_bytes(4), "abc")), "abc") == 0);
    CHECK_FAILS(metro_clone(metro_new_array(longs, 1)), NULL, EINVAL);
    CHECK_FAILS(metro_clone(&new_node(1)->value), NULL, EINVAL);
}

static void copies_to_and_from_roots(void)
{
    static node rooted;
    START(.stress = true);
    CHECK(metro_root_add_struct(node, &rooted) == 0);
    METRO_SCOPE;
    node *const first = new_node(3);
    build_list(&first->next, 2);
    metro_copy(node, &rooted, first);
    node *const second = metro_keep(new_node(0));
    churn();
    metro_copy(node, second, &rooted);
    CHECK(metro_root_remove_struct(node, &rooted) == 0 && second->value == 3);
    churn();
    check_list(&second->next, 2);
}

typedef union {
    node_handle one;
    node_handle many[3];
} either;
METRO_TYPE(either, one, many);

static void fields_overlap(void)
{
    static either rooted;
    CHECK(metro_root_add_struct(either, &rooted) == 0 && stats().roots == 3);
    build_list(&rooted.many[2], 2);
    METRO_SCOPE;
    either *const copy = metro_new(either);
    metro_copy(either, copy, &rooted);
    CHECK(metro_root_remove_struct(either, &rooted) == 0);
    check_list(&copy->many[2], 2);
}

static void ranges_overlap_as_in_memmove(void)
{
    enum {
        LENGTH = 900
    };
    START(.stress = true);
    METRO_SCOPE;
    record *const flat = metro_new_flex(record, rest, LENGTH);
    anything *const handles = metro_new_array(anything, LENGTH);
    longs *const values = metro_new_array(longs, LENGTH);
    long expected[LENGTH];
    uint64_t seed = tap_seed(1);
    for (int turn = 0; turn < 60; turn++) {
        METRO_SCOPE;
        for (long i = 0; i < LENGTH && turn % 3 == 0; i++) {
            metro_set(flat->rest[i], new_node(i));
            metro_array_set(handles, (size_t)i, new_node(i));
            metro_array_store(values, (size_t)i, expected[i] = i);
        }
        const size_t count = tap_random(&seed) % LENGTH;
        const size_t to = tap_random(&seed) % (LENGTH - count + 1);
        const size_t from = tap_random(&seed) % (LENGTH - count + 1);
        memmove(expected + to, expected + from, count * sizeof *expected);
        metro_copy_handles(flat->rest + to, flat->rest + from, count);
        metro_array_copy(handles, to, handles, from, count);
        metro_array_copy(values, to, values, from, count);
        for (size_t i = 0; i < LENGTH; i++)
            CHECK(metro_get(flat->rest[i])->value == expected[i] &&
                  ((node *)metro_array_get(handles, i))->value == expected[i] &&
                  metro_array_load(values, i) == expected[i]);
    }
}

static void copy_past_the_end(void)
{
    METRO_SCOPE;
    longs *const values = metro_new_array(longs, 10);
    metro_array_copy(values, 5, values, 0, SIZE_MAX - 2);
}

static node *last_of(const node_handle *list)
{
    METRO_SCOPE;
    METRO_LOCAL(node, last, NULL);
    METRO_LOCAL(node, it, metro_get(*list));
    for (; it; metro_aim(it, metro_get(it->next))) {
        METRO_SCOPE;
        metro_aim(last, metro_clone(it));
    }
    metro_keep(NULL);
    churn();
    metro_return(last);
}

/* A fiber with room for a few hundred shows that the scope does not grow. */
static void locals_stay_in_constant_space(void)
{
    START(.stress = true);
    CHECK(metro_root_add(&stack) == 0);
    build_list(&stack, 5000);
    metro_fiber_switch(metro_fiber_create(1));
    METRO_SCOPE;
    CHECK_CMP(last_of(&stack)->value, ==, 1);

    metro_local *const local = metro_local_add(new_node(1));
    node *const second = new_node(2);
    metro_local_set(local, second);
    metro_keep(NULL);
    churn();
    CHECK_CMP(second->value, ==, 2);
}

static void scope_mirrors_a_stack(void)
{
    START(.stress = true);
    const metro_scope scope = metro_scope_open();
    void *values[] = {new_node(1), metro_from_int(2), new_node(3)};
    metro_scope_keep_after(0, values, 3);
    /* As a longjmp would leave them. */
    metro_scope_open();
    values[2] = new_node(4);
    metro_borrow_begin();
    metro_scope_resume(scope);
    metro_scope_keep_after(2, &values[2], 1);
    CHECK_CMP(live_objects(), ==, 2);
    CHECK(((node *)values[0])->value == 1 && ((node *)values[2])->value == 4);
    metro_scope_keep_after(4, values, 0);
}

static void aim_after_its_scope(void)
{
    const metro_scope scope = metro_scope_open();
    metro_local *const local = metro_local_add(NULL);
    metro_scope_close(scope);
    metro_local_set(local, NULL);
}

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    tap_case("threads share a lock-free stack", lock_free_stack);
    tap_case_says("objects are copied and cloned", copies_and_clones, "is not the start of");
    tap_case("a struct is copied to and from roots", copies_to_and_from_roots);
    tap_case("a union's fields overlap", fields_overlap);
    tap_case("ranges overlap as in memmove", ranges_overlap_as_in_memmove);
    tap_case_aborts("a copy goes past the end", copy_past_the_end, "out of range");
    tap_case("locals stay in constant space", locals_stay_in_constant_space);
    tap_case_aborts("a local is aimed after its scope", aim_after_its_scope, "is not open");
    tap_case_aborts("a scope mirrors a stack, and no more", scope_mirrors_a_stack, "fewer than 4");
    return tap_end();
}
