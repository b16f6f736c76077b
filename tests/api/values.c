/* What a language runtime needs: integers, constants, casts, hashes, and types and roots in bulk.
 */
#include "api/common.h"

#include <stdlib.h>
#include <string.h>

typedef struct {
    long tag;
    char kind;
    char text[];
} string;
METRO_TYPE(string);

typedef struct {
    METRO_ANY stack[3];
    long depth;
    node_handle last;
} machine;
METRO_TYPE(machine, last, stack);

METRO_VALUE_ARRAY(longs, long);
METRO_HANDLE_ARRAY(anything, void);

static void integers_and_constants(void)
{
    static const char constant[] = "constant";
    const int64_t numbers[] = {0, -1, 1, METRO_INT_MIN, METRO_INT_MAX};
    START(.stress = true);
    METRO_SCOPE;
    machine *const vm = metro_new(machine);
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        metro_set(vm->stack[0], metro_from_int(numbers[i]));
        metro_set(vm->stack[1], constant);
        /* The address of a live object, as a number, is not a reference. */
        metro_set(vm->stack[2], metro_from_int((int64_t)(uintptr_t)vm + 4096));
        churn();
        void *const number = metro_get(vm->stack[0]);
        CHECK(number && metro_is_int(number) && metro_to_int(number) == numbers[i]);
        CHECK(number == (metro_from_int)(numbers[i]) && (metro_is_int)(number));
        CHECK((metro_to_int)(number) == numbers[i] && metro_get(vm->stack[1]) == constant);
    }
    CHECK(!metro_is_int(NULL) && !metro_is_int(vm) && !metro_is_int(constant));
}

static void integer_out_of_range(void)
{
    metro_from_int(METRO_INT_MAX + 1);
}

static void casts_are_checked(void)
{
    METRO_SCOPE;
    void *const one = new_node(1);
    void *const array = metro_new_array(longs, 5);
    CHECK(metro_cast(node, one) == one && !metro_cast(machine, one));
    CHECK(!metro_cast(node, (char *)one + 8) && !metro_cast(node, metro_new_bytes(sizeof(node))));
    CHECK(!metro_cast(node, NULL) && !metro_cast(node, metro_from_int(8)) &&
          !metro_cast(node, &one));
    CHECK(metro_cast_array(longs, array) == array && !metro_cast_array(anything, array));
    CHECK(!metro_cast_array(longs, one) && !metro_cast(node, array));
    /* new_node is in another file, which has its own copy of the type. */
    CHECK(metro_type_equal(metro_object_type((char *)one + 8), metro_type_of(node)));
    CHECK(strcmp(metro_object_type(one)->name, "node") == 0 && !metro_object_type(&one));
}

static void lengths_are_exact(void)
{
    START(.stress = true);
    const size_t lengths[] = {0, 1, 6, 7, 8, 100, 2031, 70001, 128 * KIB - 17, 128 * KIB, 3 * MIB};
    METRO_SCOPE;
    anything *const all = metro_new_array(anything, COUNT_OF(lengths));
    for (size_t i = 0; i < COUNT_OF(lengths); i++) {
        METRO_SCOPE;
        metro_array_set(all, i, metro_new_flex(string, text, lengths[i]));
        CHECK_CMP(metro_object_size(metro_new_bytes(lengths[i])), ==, lengths[i]);
        if (i % 2)
            metro_hash(metro_array_get(all, i));
    }
    churn();
    for (size_t i = 0; i < COUNT_OF(lengths); i++)
        CHECK_CMP(metro_flex_length(metro_cast(string, metro_array_get(all, i)), text), ==,
                  lengths[i]);
    CHECK(metro_object_size(new_node(1)) == sizeof(node) && metro_object_size(NULL) == 0);
}

static void hashes_survive_moves(void)
{
    enum {
        COUNT = 4096,
        BUCKETS = 64
    };
    static uint32_t hashes[COUNT];
    START(.stress = true);
    METRO_SCOPE;
    anything *const all = metro_new_array(anything, COUNT);
    int in_bucket[BUCKETS] = {0};
    for (size_t i = 0; i < COUNT; i++) {
        METRO_SCOPE;
        metro_array_set(all, i, i ? (void *)new_node(1) : metro_new_bytes(MIB));
        hashes[i] = metro_hash(metro_array_get(all, i));
        in_bucket[hashes[i] % BUCKETS]++;
    }
    churn();
    CHECK_CMP(stats().moved_objects, >, COUNT);
    for (size_t i = 0; i < COUNT; i++)
        CHECK_CMP(metro_hash(metro_array_get(all, i)), ==, hashes[i]);
    for (int i = 0; i < BUCKETS; i++)
        CHECK_BETWEEN(in_bucket[i], 10, 130);
}

static void hash_too_many_types(void)
{
    for (int i = 0; i <= METRO_MAX_HASHED_TYPES; i++) {
        METRO_SCOPE;
        metro_hash(metro_alloc(metro_type_create("class", 8, 8, NULL, 0)));
    }
}

static void type_made_at_run_time(void)
{
    START(.stress = true);
    char name[] = "record";
    metro_field fields[] = {{8, 1, name}, {24, METRO_FLEXIBLE, NULL}};
    const metro_type *const type = metro_type_create(name, 24, 8, fields, 2);
    const metro_type *const twin = metro_type_create(name, 24, 8, fields, 2);
    memset(name, 0, sizeof name);
    memset(fields, 0, sizeof fields);
    METRO_SCOPE;
    metro_handle *const words = metro_alloc_flex(type, 24, 8, 2);
    {
        METRO_SCOPE;
        metro_handle_set(&words[1], new_node(1));
        metro_handle_set(&words[4], new_node(4));
    }
    churn();
    CHECK(((node *)metro_handle_get(&words[1]))->value == 1 &&
          ((node *)metro_handle_get(&words[4]))->value == 4);
    CHECK(strcmp(type->name, "record") == 0 && strcmp(type->fields[0].name, "record") == 0);
    CHECK(metro_object_cast(type, words) && !metro_object_cast(twin, words));
}

static void bad_types_are_refused(void)
{
    static const struct {
        metro_field fields[2];
        const char *message;
    } cases[] = {
        {{{4, 1, NULL}, {16, 1, NULL}}, "field 0 of bad is not aligned"},
        {{{0, 2, NULL}, {8, 1, NULL}}, "field 1 of bad overlaps"},
        {{{0, METRO_FLEXIBLE, NULL}, {8, 1, NULL}}, "field 1 of bad overlaps"},
        {{{0, 1, NULL}, {24, 2, NULL}}, "field 1 of bad goes past"},
        {{{0, SIZE_MAX / 4, NULL}, {24, 1, NULL}}, "field 0 of bad goes past"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        begin_capture();
        const metro_type *const type = metro_type_create("bad", 32, 8, cases[i].fields, 2);
        CHECK(strstr(end_capture(), cases[i].message) && !type);
    }
    CHECK_FAILS(metro_type_create(NULL, 8, 8, NULL, 0), NULL, EINVAL);
    CHECK_FAILS(metro_type_create("odd", 8, 3, NULL, 0), NULL, EINVAL);
    CHECK_FAILS(metro_type_create("loose", 32, 4, cases[1].fields, 1), NULL, EINVAL);
    CHECK_FAILS(metro_type_create("wide", MIB, 8, cases[0].fields, METRO_MAX_FIELDS + 1), NULL,
                EINVAL);
}

static void struct_and_array_of_roots(void)
{
    START(.stress = true);
    machine *const vm = calloc(1, sizeof *vm);
    static node_handle table[100];
    CHECK(metro_root_add_struct(machine, vm) == 0 && metro_root_add_array(table, 100) == 0);
    CHECK_CMP(stats().roots, ==, 104);
    build_list(&vm->last, 3);
    build_list(&table[99], 2);
    metro_set(vm->stack[2], metro_from_int(9));
    churn();
    check_list(&vm->last, 3);
    check_list(&table[99], 2);
    CHECK(metro_get(vm->stack[2]) == metro_from_int(9));

    CHECK(metro_root_remove(&table[50]) == 0);
    CHECK_FAILS(metro_root_remove_array(table, 100), -1, ENOENT);
    CHECK_FAILS(metro_root_add_array(&table[50], 2), -1, EEXIST);
    CHECK_CMP(stats().roots, ==, 103);
    CHECK(metro_root_add(&table[50]) == 0 && metro_root_remove_array(table, 100) == 0);
    CHECK(metro_root_remove_struct(machine, vm) == 0);
    free(vm);
    CHECK_CMP(live_objects(), ==, 0);
}

static void too_many_roots_change_nothing(void)
{
    static node_handle table[200000];
    START(.heap_limit = 2 * MIB);
    METRO_SCOPE;
    node *const first = new_node(1);
    metro_set(table[0], first);
    CHECK_FAILS(metro_root_add_array(table, COUNT_OF(table)), -1, ENOMEM);
    CHECK(stats().roots == 0 && metro_root_add(&table[0]) == 0 && metro_get(table[0]) == first);
}

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    tap_case("a handle has an integer or a constant", integers_and_constants);
    tap_case_aborts("an integer is out of range", integer_out_of_range, "METRO_INT_MAX");
    tap_case("casts are checked", casts_are_checked);
    tap_case("sizes and lengths are exact", lengths_are_exact);
    tap_case("hashes are even, and survive moves", hashes_survive_moves);
    tap_case_aborts("too many types are hashed", hash_too_many_types, "types have been hashed");
    tap_case("a type is made at run time", type_made_at_run_time);
    tap_case("a bad type is refused", bad_types_are_refused);
    tap_case("a struct and an array are roots", struct_and_array_of_roots);
    tap_case("too many roots change nothing", too_many_roots_change_nothing);
    return tap_end();
}
