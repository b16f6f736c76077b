/* Arrays of values and of handles, at the lengths where their shape changes. */
#include "api/common.h"

/* Words in a chunk, which is also how many chunks one more level reaches. */
#define FULL ((size_t)METRO_MAX_ELEMENT / 8)
#define SQUARE (FULL * FULL)

/* A value array of this many words has a page to each chunk. */
#define LEAST_LONG (128 * KIB / 8)
#define PAGE_BYTES (16 * KIB - 8)
#define PAGE (PAGE_BYTES / 8)

typedef struct vector {
    _Alignas(64) float lanes[16];
} vector;

METRO_VALUE_ARRAY(longs, long);
METRO_VALUE_ARRAY(vectors, vector);
METRO_HANDLE_ARRAY(nodes, node);

static const size_t lengths[] = {1,        2,          FULL - 1, FULL,      FULL + 1,
                                 2 * FULL, SQUARE - 1, SQUARE,   SQUARE + 1};
static const size_t value_lengths[] = {
    1, 2, FULL - 1, FULL, FULL + 1, 2 * FULL, LEAST_LONG - 1, LEAST_LONG, 9 * PAGE, 9 * PAGE + 1};

static void values(void)
{
    static METRO_HANDLE(longs) root;
    START(.stress = true);
    CHECK(metro_root_add(&root) == 0);
    for (size_t i = 0; i < COUNT_OF(value_lengths); i++) {
        METRO_SCOPE;
        longs *array = metro_new_array(longs, value_lengths[i]);
        CHECK_CMP(metro_array_length(array), ==, value_lengths[i]);
        for (size_t at = 0; at < value_lengths[i]; at++) {
            CHECK_CMP(metro_array_load(array, at), ==, 0);
            metro_array_store(array, at, ~(long)at);
        }
        metro_set(root, array);
        metro_scope_keep(NULL, 0);
        churn();
        array = metro_get(root);
        for (size_t at = 0; at < value_lengths[i]; at++)
            CHECK_CMP(metro_array_load(array, at), ==, ~(long)at);
    }
}

static void handles(void)
{
    START(.stress = true);
    for (size_t i = 0; i < COUNT_OF(lengths); i++) {
        METRO_SCOPE;
        nodes *const array = metro_new_array(nodes, lengths[i]);
        CHECK_CMP(metro_array_length(array), ==, lengths[i]);
        const uint64_t when_empty = live_objects();
        for (size_t at = 0; at < lengths[i]; at++) {
            METRO_SCOPE;
            CHECK(!metro_array_get(array, at));
            metro_array_set(array, at, new_node((long)at));
        }
        CHECK_CMP(live_objects(), ==, when_empty + lengths[i]);
        for (size_t at = 0; at < lengths[i]; at++) {
            METRO_SCOPE;
            CHECK_CMP(metro_array_get(array, at)->value, ==, at);
            metro_array_set(array, at, NULL);
        }
        CHECK_CMP(live_objects(), ==, when_empty);
    }
    CHECK_CMP(live_objects(), ==, 0);
}

static void two_levels_of_pages(void)
{
    START(.schedule = METRO_SCHEDULE_CONCURRENT);
    for (size_t length = PAGE * FULL; length <= PAGE * FULL + 1; length++) {
        METRO_SCOPE;
        longs *const array = metro_new_array(longs, length);
        CHECK(array);
        for (size_t at = 1; at < length; at += PAGE - 1)
            metro_array_store(array, at, (long)at);
        metro_array_store(array, length - 1, -1);
        metro_collect();
        for (size_t at = 1; at < length; at += PAGE - 1)
            CHECK(metro_array_load(array, at) == (long)at && metro_array_load(array, at - 1) == 0);
        CHECK_CMP(metro_array_load(array, length - 1), ==, -1);
    }
}

static void three_levels_of_handles(void)
{
    START(.schedule = METRO_SCHEDULE_CONCURRENT);
    const size_t length = FULL * SQUARE + 1;
    nodes *const array = metro_new_array(nodes, length);
    for (size_t at = 0; at < length; at += SQUARE) {
        METRO_SCOPE;
        metro_array_set(array, at, new_node((long)at));
    }
    metro_collect();
    for (size_t at = 0; at < length; at += SQUARE)
        CHECK(metro_array_get(array, at)->value == (long)at && !metro_array_get(array, at / 2 + 1));
}

static void check_element_size(size_t size, size_t length)
{
    METRO_SCOPE;
    unsigned char element[METRO_MAX_ELEMENT];
    metro_array *const array = metro_array_alloc(length, size, 1, false);
    CHECK_CMP(metro_array_count(array), ==, length);
    for (size_t at = 0; at < length; at++) {
        CHECK(is_zero(metro_array_read(array, at, element), size));
        write_pattern(element, size, at);
        metro_array_write(array, at, element);
    }
    metro_collect();
    for (size_t at = 0, count; at < length; at += count) {
        const char *const chunk = metro_array_span(array, at, &count);
        CHECK(count >= 1 && count <= length - at);
        for (size_t i = 0; i < count; i++)
            CHECK(has_pattern(chunk + i * size, size, at + i));
    }
}

static void odd_elements(void)
{
    static const size_t sizes[] = {1, 3, 7, 12, 24, 100, 681, 1020, 1021, METRO_MAX_ELEMENT};
    START(.stress = true);
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        const size_t per_chunk = METRO_MAX_ELEMENT / sizes[i];
        check_element_size(sizes[i], per_chunk);
        check_element_size(sizes[i], per_chunk + 1);
        check_element_size(sizes[i], 9 * (PAGE_BYTES / sizes[i]) + 1);
    }
}

static void aligned_elements(void)
{
    vectors *const array = metro_new_array(vectors, 100);
    for (size_t at = 0, count; at < 100; at++) {
        metro_array_store(array, at, (vector){.lanes[15] = (float)at});
        const vector *const element = metro_array_chunk(array, at, &count);
        CHECK_CMP((uintptr_t)element % _Alignof(vector), ==, 0);
        CHECK_CMP(element->lanes[15], ==, at);
        CHECK_CMP(metro_array_load(array, at).lanes[15], ==, at);
    }
}

static void chunks_of_values(void)
{
    const size_t length = 4 * FULL + 9;
    START(.stress = true);
    longs *const array = metro_new_array(longs, length);
    size_t at = 100;
    for (size_t count; at < length; at += count) {
        METRO_SCOPE;
        long *const chunk = metro_array_chunk(array, at, &count);
        CHECK(count >= 1 && count * sizeof(long) <= 2 * KIB);
        /* Writes would be lost if the chunk moved now. */
        churn();
        for (size_t i = 0; i < count; i++)
            chunk[i] = (long)(at + i);
    }
    CHECK_CMP(at, ==, length);
    for (at = 0; at < length; at++)
        CHECK_CMP(metro_array_load(array, at), ==, at < 100 ? 0 : at);
}

static void chunks_of_handles(void)
{
    const size_t length = 4 * FULL + 9;
    START(.stress = true);
    nodes *const array = metro_new_array(nodes, length);
    for (size_t at = 0, count; at < length; at += count) {
        METRO_SCOPE;
        __auto_type const chunk = metro_array_chunk(array, at, &count);
        for (size_t i = 0; i < count; i++)
            metro_set(chunk[i], new_node((long)(at + i)));
    }
    churn();
    for (size_t at = 0; at < length; at++)
        CHECK_CMP(metro_array_get(array, at)->value, ==, at);
}

static void length_zero(void)
{
    CHECK_CMP(metro_array_length(metro_new_array(longs, 0)), ==, 0);
    CHECK_CMP(metro_array_length(metro_new_array(nodes, 0)), ==, 0);
    CHECK_CMP(live_objects(), ==, 2);
}

static void bad_elements(void)
{
    CHECK_FAILS(metro_array_alloc(1, 0, 1, false), NULL, EINVAL);
    CHECK_FAILS(metro_array_alloc(1, METRO_MAX_ELEMENT + 1, 1, false), NULL, EINVAL);
    CHECK_FAILS(metro_array_alloc(1, 2 * sizeof(metro_handle), _Alignof(metro_handle), true), NULL,
                EINVAL);
}

static void load_past_end(void)
{
    (void)metro_array_load(metro_new_array(longs, 10), 10);
}

static void store_before_start(void)
{
    metro_array_store(metro_new_array(longs, 10), (size_t)-1, 1);
}

static void get_from_empty(void)
{
    (void)metro_array_get(metro_new_array(nodes, 0), 0);
}

static void set_past_32_bits(void)
{
    metro_array_set(metro_new_array(nodes, 10), (size_t)1 << 32, NULL);
}

static void chunk_past_end(void)
{
    size_t count;
    (void)metro_array_chunk(metro_new_array(longs, 1000), 1000, &count);
}

static void values_as_handles(void)
{
    metro_array_handle_get(metro_array_alloc(1, sizeof(metro_handle), 1, false), 0);
}

static void handles_as_values(void)
{
    metro_array_write(metro_array_alloc(1, sizeof(metro_handle), _Alignof(metro_handle), true), 0,
                      &(uintptr_t){1});
}

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    tap_case("values, at chunk and depth boundaries", values);
    tap_case("handles, at chunk and depth boundaries", handles);
    tap_case("values, under two levels of spines", two_levels_of_pages);
    tap_case("sixteen million handles", three_levels_of_handles);
    tap_case("odd element sizes", odd_elements);
    tap_case("over-aligned elements", aligned_elements);
    tap_case("chunks of values stay in place", chunks_of_values);
    tap_case("chunks of handles", chunks_of_handles);
    tap_case("length 0", length_zero);
    tap_case_says("a bad element size gives EINVAL", bad_elements, "elements of 0 bytes");
    tap_case_aborts("load past the end", load_past_end, "index 10 is out of range");
    tap_case_aborts("store at -1", store_before_start, "out of range");
    tap_case_aborts("get from an empty array", get_from_empty, "index 0 is out of range");
    tap_case_aborts("set at 2^32", set_past_32_bits, "index 4294967296 is out of range");
    tap_case_aborts("chunk past the end", chunk_past_end, "array of length 1000");
    tap_case_aborts("values used as handles", values_as_handles, "array of values");
    tap_case_aborts("handles used as values", handles_as_values, "array of handles");
    return tap_end();
}
