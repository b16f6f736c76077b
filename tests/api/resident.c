/* Resident memory, as the kernel counts it. */
#include "api/common.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

static blob_handle list;

static void stay_under(size_t limit)
{
    static const size_t sizes[] = {24, 120, 2000, 300 * KIB, 20 * KIB, 56};
    const size_t before = resident_bytes();
    START(.heap_limit = limit);
    CHECK(metro_root_add(&list) == 0);
    size_t peak = 0;
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        for (bool fits = true; fits;) {
            for (size_t bytes = 0; fits && bytes < limit / 16; bytes += sizes[i])
                fits = push_blob(&list, sizes[i]);
            const size_t growth = resident_bytes() - before;
            CHECK_CMP(growth, <=, limit);
            peak = growth > peak ? growth : peak;
        }
        thin_blobs(&list, 8);
    }
    CHECK_CMP(peak, >=, limit / 4 * 3);
}

static void under_small_limit(void)
{
    stay_under(2 * MIB);
}

static void under_larger_limit(void)
{
    stay_under(48 * MIB);
}

static void limit_is_not_touched(void)
{
    const size_t before = resident_bytes();
    START(.heap_limit = 16 * GIB);
    new_node(1);
    metro_collect();
    CHECK_CMP(resident_bytes() - before, <, 4 * MIB);
}

static void grow_to(size_t total)
{
    static const size_t sizes[] = {500, 30 * KIB, MIB};
    for (size_t i = 0; i < COUNT_OF(sizes); i++)
        for (size_t bytes = 0; bytes < total / COUNT_OF(sizes); bytes += sizes[i])
            CHECK(push_blob(&list, sizes[i]));
}

static void given_back(void)
{
    const size_t before = resident_bytes();
    CHECK(metro_root_add(&list) == 0);
    grow_to(192 * MIB);
    CHECK_CMP(resident_bytes() - before, >=, 192 * MIB);
    CHECK_CMP(stats().resident_bytes, >=, resident_bytes() - before);

    /* Most pages still have a survivor, so this takes compaction. */
    thin_blobs(&list, 16);
    metro_collect();
    CHECK_CMP(resident_bytes() - before, <, 40 * MIB);

    metro_set(list, NULL);
    metro_collect();
    CHECK_CMP(resident_bytes() - before, <, 16 * MIB);
    metro_shutdown();
    CHECK_CMP(resident_bytes() - before, <, MIB);
}

/* Garbage comes at a trickle, so that the collector needs little room whatever its share of CPU. */
static void given_back_unasked(void)
{
    const size_t before = resident_bytes();
    CHECK(metro_root_add(&list) == 0);
    grow_to(128 * MIB);
    metro_set(list, NULL);
    const uint64_t last_cycle = stats().cycles + 50;
    while (resident_bytes() - before > 64 * MIB) {
        METRO_SCOPE;
        CHECK(metro_new_bytes(100 * KIB));
        CHECK_CMP(stats().cycles, <, last_cycle);
    }
}

static long page_faults(void)
{
    struct rusage usage;
    CHECK(getrusage(RUSAGE_THREAD, &usage) == 0);
    return usage.ru_minflt;
}

/* Whether the mapping that has this address was advised to use huge pages. */
static bool wants_huge_pages(const void *address)
{
    FILE *const maps = fopen("/proc/self/smaps", "r");
    char line[512];
    bool is_inside = false;
    while (fgets(line, sizeof line, maps) && !(is_inside && strncmp(line, "VmFlags:", 8) == 0)) {
        char *end;
        const uintptr_t start = strtoull(line, &end, 16);
        if (*end == '-')
            is_inside =
                start <= (uintptr_t)address && (uintptr_t)address < strtoull(end + 1, NULL, 16);
    }
    fclose(maps);
    CHECK(is_inside);
    return strstr(line, " hg");
}

static void huge_pages(void)
{
    if (access("/sys/kernel/mm/transparent_hugepage", F_OK) != 0)
        tap_skip("the kernel has no transparent huge pages");
    const size_t limit = 32 * MIB;
    const size_t before = resident_bytes();
    START(.heap_limit = limit, .huge_pages = true);
    CHECK_BETWEEN(resident_bytes() - before, limit - MIB, limit);
    CHECK(wants_huge_pages(new_node(1)));
}

static void prefault(void)
{
    const size_t limit = 32 * MIB;
    const size_t before = resident_bytes();
    START(.heap_limit = limit, .prefault = true);
    metro_collect();
    CHECK_CMP(resident_bytes() - before, >=, limit - MIB);
    CHECK_CMP(resident_bytes() - before, <=, limit);
    CHECK(!wants_huge_pages(new_node(1)));

    /* Code and scopes are still touched for the first time; the heap would be 4,000 faults. */
    const long faults = page_faults();
    CHECK(metro_root_add(&list) == 0);
    for (size_t bytes = 0; bytes < limit / 2; bytes += 1000)
        CHECK(push_blob(&list, 1000));
    CHECK_CMP(page_faults() - faults, <, 100);
}

static size_t locked_bytes(void)
{
    return proc_number("/proc/self/status", "VmLck:", 10) * KIB;
}

static void lock(void)
{
    const size_t limit = 4 * MIB;
    const size_t before = resident_bytes();
    struct rlimit allowed;
    CHECK(getrlimit(RLIMIT_MEMLOCK, &allowed) == 0);
    if (allowed.rlim_cur < limit)
        tap_skip("ulimit -l is too low");
    START(.heap_limit = limit, .lock = true);
    CHECK_CMP(resident_bytes() - before, >=, limit - MIB / 2);
    CHECK(metro_root_add(&list) == 0);
    fill_heap(&list, 120);
    metro_set(list, NULL);
    metro_collect();
    CHECK_CMP(locked_bytes(), >=, limit - MIB / 2);
    CHECK_CMP(locked_bytes(), <=, limit);
    metro_shutdown();
    CHECK_CMP(locked_bytes(), ==, 0);
}

static void lock_refused(void)
{
    if (TAP_SANITIZED)
        tap_skip("a sanitizer makes mlock do nothing");
    give_up_privilege(RLIMIT_MEMLOCK);
    const int result = metro_init(&(metro_config){.heap_limit = 4 * MIB, .lock = true});
    CHECK(result == -1 && (errno == EPERM || errno == ENOMEM));
    CHECK(!collector_thread());
    START(.heap_limit = 4 * MIB);
}

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    tap_case("growth stays under a limit of 2 MiB", under_small_limit);
    tap_case("growth stays under a limit of 48 MiB", under_larger_limit);
    tap_case("a large limit costs nothing until it is used", limit_is_not_touched);
    tap_case("with no limit, metro_collect gives memory back", given_back);
    tap_case("with no limit, memory goes back unasked", given_back_unasked);
    tap_case("prefault touches the whole heap", prefault);
    tap_case("huge_pages does so in huge pages", huge_pages);
    tap_case("lock locks the whole heap", lock);
    tap_case_says("a refused lock fails metro_init", lock_refused, "lock: ");
    return tap_end();
}
