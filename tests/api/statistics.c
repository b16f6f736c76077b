/* What metro_stats says of heaps whose shape is known. */
#include "api/common.h"

#define PAGE (16 * KIB)
#define ROOT_CELL 24

static blob_handle list;

/* Far from its trigger, and so with no cause to move anything. */
static void start(void)
{
    START(.heap_limit = GIB, .schedule = METRO_SCHEDULE_CONCURRENT);
    CHECK(metro_root_add(&list) == 0);
}

static struct metro_stats after_a_cycle(void)
{
    const uint64_t cycles = stats().cycles;
    metro_collect_start();
    while (stats().cycles == cycles)
        continue;
    return stats();
}

static void push_many(size_t count, size_t size)
{
    for (size_t i = 0; i < count; i++)
        CHECK(push_blob(&list, size));
}

/* 1,200 bytes and a header take a block of 1,280, of which a page has 12 and 1,024 bytes over. */
static void fragmentation_of_each_kind(void)
{
    start();
    push_many(12 * 100 + 3, 1200);
    struct metro_stats now = after_a_cycle();
    CHECK_CMP(now.internal_fragmentation, ==, 1203 * (1280 - 1208));
    CHECK_CMP(now.page_internal_fragmentation, ==, 101 * KIB + PAGE % ROOT_CELL);
    CHECK_CMP(now.size_external_fragmentation, ==,
              (size_t)9 * 1280 + (PAGE / ROOT_CELL - 1) * ROOT_CELL);
    CHECK_CMP(now.external_fragmentation + now.just_freed_bytes, ==, 0);

    const size_t dropped = thin_blobs(&list, 2) / 1200;
    now = after_a_cycle();
    CHECK_CMP(now.just_freed_bytes, ==, dropped * 1280);
    CHECK_CMP(now.external_fragmentation, ==,
              (size_t)9 * 1280 + (PAGE / ROOT_CELL - 1) * ROOT_CELL);
    now = after_a_cycle();
    CHECK_CMP(now.just_freed_bytes, ==, 0);
    CHECK_CMP(now.external_fragmentation, ==,
              (dropped + 9) * 1280 + (PAGE / ROOT_CELL - 1) * ROOT_CELL);
    CHECK_CMP(now.live_bytes + now.page_internal_fragmentation + now.external_fragmentation, ==,
              now.used_bytes);
}

static void size_locality(void)
{
    start();
    push_many(20000, 120);
    after_a_cycle();
    metro_set(list, NULL);
    push_many(20000, 120);
    CHECK_BETWEEN(after_a_cycle().size_locality, 0.99, 1);
    metro_set(list, NULL);
    push_many(10000, 248);
    CHECK_BETWEEN(after_a_cycle().size_locality, 0, 0.01);
    metro_set(list, NULL);
    push_many(10000, 248);
    push_many(20000, 120);
    CHECK_BETWEEN(after_a_cycle().size_locality, 0.49, 0.51);
}

static void work_and_the_model(void)
{
    start();
    push_many(100000, 56);
    struct metro_stats now = after_a_cycle();
    CHECK_CMP(now.traced_bytes, ==, 100000 * 64 + ROOT_CELL);
    CHECK_BETWEEN(now.mean_object_bytes, 63.9, 64);
    CHECK_BETWEEN(now.pointer_density, 1, 1);
    CHECK_BETWEEN(now.non_null_fraction, 0.9999, 0.999999);
    CHECK(now.mark_cost_ns > 0 && now.sweep_cost_ns > 0 && now.predicted_cycle_ns > 0);

    thin_blobs(&list, 8);
    metro_collect();
    now = stats();
    CHECK_CMP(now.copied_bytes, ==, now.moved_objects * 64);
    CHECK_BETWEEN(now.moved_objects, 100000.0 / 8 * 0.8, 100000.0 / 8);
    CHECK(now.handshake_ns && now.roots_ns && now.mark_ns && now.sweep_ns && now.defragment_ns &&
          now.release_ns);
    CHECK_CMP(now.handshake_ns + now.roots_ns + now.mark_ns + now.sweep_ns + now.defragment_ns +
                  now.release_ns,
              ==, now.collector_ns);
}

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    tap_case("the four kinds of fragmentation are exact", fragmentation_of_each_kind);
    tap_case("lambda follows the sizes freed and allocated", size_locality);
    tap_case("bytes, times and the model's inputs add up", work_and_the_model);
    return tap_end();
}
