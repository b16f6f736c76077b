/* Size classes, the page pool, and the cgroup limits that size a heap with no limit. */
#include "base/machine.h"
#include "heap/object.h"
#include "support/tap.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

static void classes_waste_an_eighth(void)
{
    for (size_t need = 16; need <= MTR_BLOCK_MAX; need += 8) {
        const uint32_t size_class = metro_class_of_(need);
        const size_t block = mtr_class_block_size(size_class);
        const size_t span = mtr_class_pages(size_class) * MTR_PAGE_SIZE;
        CHECK(size_class < MTR_CLASS_COUNT && block >= need);
        CHECK_CMP((block - need) * 8, <=, block);
        CHECK_CMP(span % block * 8, <=, span);
        CHECK_CMP(block % (need & -need), ==, 0);
    }
}

static void every_byte_finds_its_block(void)
{
    CHECK(mtr_heap_create(&(metro_config){.heap_limit = 64 << 20}, 0) == 0);
    for (uint32_t size_class = MTR_CLASS_ROOT; size_class < MTR_CLASS_COUNT; size_class++) {
        bool zeroed;
        const mtr_span *const span = mtr_span_create(size_class, 1, 0, &zeroed);
        CHECK(span && span->block_count <= MTR_BITMAP_WORDS * 64);
        for (size_t offset = 0; offset < span->block_count * span->block_size; offset++) {
            const mtr_block block = mtr_block_at((uintptr_t)mtr_span_block(span, 0) + offset);
            CHECK(block.span == span && block.index == offset / span->block_size);
        }
    }
}

#define GROUPS 12
#define PAGES (GROUPS * MTR_GROUP_PAGES)

static bool is_free[PAGES];

/* A run lies within a group, or starts one. */
static uint32_t first_fit(uint32_t count)
{
    for (uint32_t first = 1; first + count <= PAGES; first++) {
        uint32_t length = 0;
        while (length < count && is_free[first + length])
            length++;
        const uint32_t position = first % MTR_GROUP_PAGES;
        if (length == count && (position == 0 || position + count <= MTR_GROUP_PAGES))
            return first;
    }
    return 0;
}

static void set_free(uint32_t first, uint32_t count, bool value)
{
    for (uint32_t page = first; page < first + count; page++) {
        CHECK(is_free[page] != value);
        is_free[page] = value;
    }
}

static void pool_is_first_fit(void)
{
    static mtr_pool pool;
    mtr_pool_init(&pool, calloc(mtr_pool_words(GROUPS), sizeof *pool.groups), GROUPS);
    uint64_t seed = tap_seed(1);
    int long_runs = 0;
    for (int round = 0; round < 20000; round++) {
        uint32_t count = 1 + (uint32_t)(tap_random(&seed) % (tap_random(&seed) % 2 ? 200 : 12));
        uint32_t first =
            MTR_GROUP_PAGES + (uint32_t)(tap_random(&seed) % (PAGES - MTR_GROUP_PAGES));
        if (round % 32 == 0) {
            first = mtr_pool_take_highest(&pool, &count);
            set_free(first, first ? count : 0, false);
            for (uint32_t page = first; page < PAGES; page++)
                CHECK(!is_free[page]);
        } else if (round % 1024 > 900) {
            const uint32_t expected = first_fit(count);
            CHECK_CMP(mtr_pool_take(&pool, count), ==, expected);
            set_free(expected, expected ? count : 0, false);
            long_runs += expected && count > MTR_GROUP_PAGES;
        } else {
            uint32_t length = 0;
            while (length < count && first + length < PAGES && !is_free[first + length])
                length++;
            mtr_pool_give(&pool, first, length);
            set_free(first, length, true);
        }
    }
    CHECK_CMP(long_runs, >, 20);
}

static void write_file(const char *path, const char *text)
{
    FILE *const file = fopen(path, "w");
    CHECK(file && fputs(text, file) >= 0 && fclose(file) == 0);
}

static void cgroup_limits_are_inherited(void)
{
    char folder[] = "/tmp/metro-cgroup-XXXXXX";
    CHECK(mkdtemp(folder) && chdir(folder) == 0);
    CHECK(mkdir("a", 0700) == 0 && mkdir("a/b", 0700) == 0 && mkdir("memory", 0700) == 0);
    CHECK(mtr_cgroup_memory("missing", ".") == UINT64_MAX);
    write_file("self", "0::/a/b\n");
    write_file("a/b/memory.max", "max\n");
    CHECK(mtr_cgroup_memory("self", ".") == UINT64_MAX);
    write_file("a/memory.max", "5000\n");
    CHECK_CMP(mtr_cgroup_memory("self", "."), ==, 5000);
    write_file("self", "5:cpu,cpuacct:/a\n4:memory:/not/mounted/here\n");
    write_file("memory/memory.limit_in_bytes", "7000\n");
    CHECK_CMP(mtr_cgroup_memory("self", "."), ==, 7000);

    const char *const made[] = {"self",
                                "a/b/memory.max",
                                "a/memory.max",
                                "a/b",
                                "a",
                                "memory/memory.limit_in_bytes",
                                "memory",
                                folder};
    for (size_t i = 0; i < sizeof made / sizeof *made; i++)
        CHECK(remove(made[i]) == 0);
}

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    tap_case("blocks and spans waste at most an eighth, and keep alignment",
             classes_waste_an_eighth);
    tap_case("every byte of every span leads to its block", every_byte_finds_its_block);
    tap_case("the pool finds the lowest run whenever there is one", pool_is_first_fit);
    tap_case("the least cgroup limit counts, in either version", cgroup_limits_are_inherited);
    return tap_end();
}
