/* A heap with a limit gives NULL when the live data does not fit, and only then. */
#include "api/common.h"

#include <sched.h>
#include <stdio.h>

#define LIMIT SCALED(32 * MIB, 8 * MIB)

/* A block may waste an eighth, and so may its page. The tables take a few percent. */
#define LEAST_LIVE (LIMIT / 100 * 70)

METRO_VALUE_ARRAY(longs, long);
METRO_HANDLE_ARRAY(nodes, node);

static blob_handle list;

static void start(metro_schedule schedule, metro_pressure pressure)
{
    START(.heap_limit = LIMIT, .schedule = schedule, .pressure = pressure);
    CHECK(metro_root_add(&list) == 0);
}

static void fill_drop_refill(metro_schedule schedule)
{
    start(schedule, METRO_PRESSURE_DEFAULT);
    for (size_t round = 1; round <= 2; round++) {
        const size_t bytes = fill_heap(&list, 120);
        CHECK_CMP(bytes, >=, LIMIT / 4 * 3);
        CHECK_CMP(check_blobs(&list), ==, bytes);
        CHECK_CMP(stats().failed_allocations, ==, round);
        CHECK_CMP(stats().resident_bytes, <=, LIMIT);
        metro_set(list, NULL);
    }
}

static void fill_timed(void)
{
    fill_drop_refill(METRO_SCHEDULE_TIME);
}

static void fill_concurrent(void)
{
    fill_drop_refill(METRO_SCHEDULE_CONCURRENT);
}

/* Each size finds the heap full of the survivors of earlier ones, spread over every page. */
static void fragment(const size_t *sizes, size_t count, size_t stride)
{
    start(METRO_SCHEDULE_DEFAULT, METRO_PRESSURE_DEFAULT);
    size_t live = 0;
    for (size_t i = 0; i < count; i++) {
        live += fill_heap(&list, sizes[i]);
        fprintf(stderr, "size %zu: NULL at %zu%% of the limit\n", sizes[i], 100 * live / LIMIT);
        CHECK_CMP(live + sizes[i], >=, LEAST_LIVE);
        CHECK_CMP(check_blobs(&list), ==, live);
        live -= thin_blobs(&list, stride);
    }
}

static void fragment_blocks(void)
{
    static const size_t sizes[] = {56, 120, 300, 1000, 2040, 2049, 9000, 40000, 128 * KIB - 8, 88};
    fragment(sizes, COUNT_OF(sizes), 8);
    CHECK_CMP(stats().moved_objects, >, 0);
}

static void fragment_large(void)
{
    const size_t sizes[] = {120, 128 * KIB, 200 * KIB, 500, MIB + 1, 300 * KIB, LIMIT / 4, 120};
    fragment(sizes, COUNT_OF(sizes), 2);
}

static void one_object_after_fragmentation(void)
{
    start(METRO_SCHEDULE_DEFAULT, METRO_PRESSURE_DEFAULT);
    size_t live = fill_heap(&list, 120);
    live -= thin_blobs(&list, 8);
    {
        METRO_SCOPE;
        CHECK(metro_new_bytes(LIMIT / 3 * 2));
    }
    CHECK(metro_new_array(longs, LIMIT / 3 * 2 / sizeof(long)));
    CHECK_CMP(check_blobs(&list), ==, live);
}

static void failed_array_is_garbage(void)
{
    start(METRO_SCHEDULE_DEFAULT, METRO_PRESSURE_DEFAULT);
    const size_t length = LIMIT / 3 * 2 / sizeof(long);
    CHECK(metro_new_array(longs, length));
    const uint64_t before = live_objects();
    CHECK_FAILS(metro_new_array(nodes, length), NULL, ENOMEM);
    CHECK_CMP(live_objects(), ==, before);
}

static void make_garbage(size_t index)
{
    uint64_t random = tap_seed(1) + index;
    for (size_t bytes = 0; bytes < SCALED(16 * MIB, 4 * MIB);) {
        METRO_SCOPE;
        const size_t size = 1 + tap_random(&random) % ((size_t)16 << tap_random(&random) % 12);
        char *const object = metro_new_bytes(size);
        if (!object)
            tap_fail("NULL for %zu bytes, with %zu live", size, (size_t)stats().live_bytes);
        CHECK(object[0] == 0 && object[size - 1] == 0);
        object[0] = object[size - 1] = 1;
        bytes += size;
    }
}

static void garbage_timed(void)
{
    START(.heap_limit = 4 * MIB, .schedule = METRO_SCHEDULE_TIME);
    run_threads(16, make_garbage);
}

static void garbage_concurrent(void)
{
    START(.heap_limit = 4 * MIB, .schedule = METRO_SCHEDULE_CONCURRENT);
    run_threads(16, make_garbage);
}

static void impossible_sizes(void)
{
    START(.heap_limit = LIMIT);
    const size_t sizes[] = {LIMIT + 1,        (size_t)1 << 32, ((size_t)1 << 46) + 1, SIZE_MAX / 8,
                            SIZE_MAX / 8 + 2, SIZE_MAX / 2,    SIZE_MAX - 16,         SIZE_MAX};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        CHECK_FAILS(metro_new_bytes(sizes[i]), NULL, ENOMEM);
        CHECK_FAILS(metro_new_flex(blob, data, sizes[i]), NULL, ENOMEM);
        CHECK_FAILS(metro_alloc_flex(metro_type_of(blob), sizeof(blob), 8, sizes[i]), NULL, ENOMEM);
        CHECK_FAILS(metro_new_array(longs, sizes[i]), NULL, ENOMEM);
        CHECK_FAILS(metro_new_array(nodes, sizes[i]), NULL, ENOMEM);
    }
    const struct metro_stats after = stats();
    CHECK_CMP(after.failed_allocations, ==, 5 * COUNT_OF(sizes));
    CHECK(after.cycles == 0 && after.quanta == 0 && after.stalls == 0 && after.used_bytes == 0);
}

static void past_the_machine(void)
{
    CHECK_FAILS(metro_new_bytes(SIZE_MAX), NULL, ENOMEM);
    CHECK_FAILS(metro_new_bytes(stats().heap_limit + 1), NULL, ENOMEM);
    CHECK(stats().cycles == 0 && stats().stalls == 0);
    CHECK(metro_new(node));
}

static void fail_never_waits(void)
{
    start(METRO_SCHEDULE_DEFAULT, METRO_PRESSURE_FAIL);
    const size_t bytes = fill_heap(&list, 120);
    CHECK_CMP(bytes, >=, LIMIT / 4 * 3);
    CHECK_FAILS(metro_new_bytes(MIB), NULL, ENOMEM);
    CHECK_CMP(check_blobs(&list), ==, bytes);

    /* The failures alone must bring the memory back, within a few cycles. */
    metro_set(list, NULL);
    for (uint64_t last = stats().cycles + 4;; sched_yield()) {
        const uint64_t cycles = stats().cycles;
        if (metro_new_bytes(MIB))
            break;
        CHECK_CMP(cycles, <, last);
    }
    CHECK(stats().stalls == 0 && stats().longest_stall_ns == 0);
}

static void adapt_counts_stalls(void)
{
    start(METRO_SCHEDULE_DEFAULT, METRO_PRESSURE_ADAPT);
    fill_heap(&list, 1000);
    CHECK(stats().stalls > 0 && stats().longest_stall_ns > 0);
}

static void smallest_limit(void)
{
    START(.heap_limit = MIB);
    CHECK(metro_root_add(&list) == 0);
    for (size_t i = 0; i < 20000; i++) {
        if (i % 200 == 0)
            metro_set(list, NULL);
        CHECK(push_blob(&list, 1000));
    }
    CHECK_CMP(check_blobs(&list), ==, 200 * 1000);
}

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    tap_case("time: 120-byte objects fill 75%, and again once dropped", fill_timed);
    tap_case("concurrent: 120-byte objects fill 75%, and again once dropped", fill_concurrent);
    tap_case("fragmentation by sizes up to 128 KiB", fragment_blocks);
    tap_case("fragmentation by large objects", fragment_large);
    tap_case("most of a fragmented heap as one object", one_object_after_fragmentation);
    tap_case("an array that does not fit leaves nothing behind", failed_array_is_garbage);
    tap_case("time: threads that make only garbage never get NULL", garbage_timed);
    tap_case("concurrent: threads that make only garbage never get NULL", garbage_concurrent);
    tap_case("sizes that overflow or pass the limit fail without a cycle", impossible_sizes);
    tap_case("with no limit, so do sizes past the machine", past_the_machine);
    tap_case("pressure:fail never waits, and recovers", fail_never_waits);
    tap_case("pressure:adapt waits before it gives up", adapt_counts_stalls);
    tap_case("the smallest limit is usable", smallest_limit);
    return tap_end();
}
