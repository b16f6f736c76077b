/* metro_config and METRO_CONF: what is accepted, what it means, and what is refused. */
#include "api/common.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* Returns the limit that the heap ran with. */
static uint64_t accepted(const metro_config *config, const char *conf)
{
    setenv("METRO_CONF", conf, 1);
    if (metro_init(config) != 0)
        tap_fail("\"%s\" is refused", conf);
    const uint64_t limit = stats().heap_limit;
    metro_shutdown();
    return limit;
}

static void refused(const metro_config *config, const char *conf, const char *words)
{
    setenv("METRO_CONF", conf, 1);
    begin_capture();
    const int result = metro_init(config);
    const int error = errno;
    const char *const message = end_capture();
    if (result != -1 || error != EINVAL || !strstr(message, words) || stats().heap_limit)
        tap_fail("\"%s\" gives %d, errno %d and \"%s\"; expected EINVAL and \"%s\"", conf, result,
                 error, message, words);
}

static void spellings(void)
{
    static const char *const all[] = {
        "heap_limit:32M",
        "heap_limit=32M",
        "heap-limit:32M",
        "HEAP_LIMIT:32M",
        "Heap-Limit = 32M",
        "  heap_limit : 32M , utilization : 0.7  ",
        "heap_limit:32M,",
        "heap_limit:32M\r",
        "heap_limit:32M,\r\n",
        "heap_limit:32m",
        "heap_limit:32 MiB",
        "heap_limit:32mb",
        "heap_limit:32MB",
        "heap_limit:32768k",
        "heap_limit:33554432",
        "heap_limit:0.03125G",
        "heap_limit:8M,heap_limit:32M",
        "utilization:70%,quantum:0.1ms,window:1ms,heap_limit:32M",
        "schedule:time,pressure:adapt,stress:false,heap_limit:32M",
        "Schedule=Concurrent, Pressure=FAIL, Stress=True, heap_limit:32M",
        "collector_cpu:none,collector_priority:none,prefault:false,lock:false,heap_limit:32M",
    };
    for (size_t i = 0; i < COUNT_OF(all); i++)
        if (accepted(NULL, all[i]) != 32 * MIB)
            tap_fail("\"%s\" is not 32 MiB", all[i]);
}

/* A quantum may equal the window and not exceed it, which shows what a time was read as. */
static void times(void)
{
    static const char *const all[] = {"quantum:100us", "quantum:0.1ms", "quantum:100000ns",
                                      "quantum:0.0001s", "quantum: 100 US"};
    for (size_t i = 0; i < COUNT_OF(all); i++) {
        accepted(&(metro_config){.window = 100000}, all[i]);
        refused(&(metro_config){.window = 99999}, all[i], "quantum");
    }
    accepted(&(metro_config){.quantum = 2500000}, "window:2.5ms");
    refused(&(metro_config){.quantum = 2500001}, "window:2.5ms", "window");
}

static void ends_of_ranges(void)
{
    static const char *const all[] = {"heap_limit:1M",    "utilization:0.01", "utilization:1%",
                                      "utilization:0.99", "utilization:99%",  "quantum:10us",
                                      "quantum:1s",       "window:20us",      "window:10s"};
    for (size_t i = 0; i < COUNT_OF(all); i++)
        accepted(NULL, all[i]);
}

static void defaults(void)
{
    const uint64_t machine = accepted(NULL, "");
    CHECK_CMP(machine, >, 32 * MIB);
    CHECK_CMP(accepted(&(metro_config){0}, " , "), ==, machine);
    CHECK_CMP(accepted(&(metro_config){.heap_limit = 8 * MIB}, "heap_limit:none"), ==, machine);
}

static void bad_values(void)
{
    static const struct {
        const char *key;
        const char *values[10];
    } all[] = {
        {"heap_limit", {"", "0", "256", "1023k", "-1M", "2T", "32X", "M", "18446744073743106048"}},
        {"schedule", {"", "fast", "1", "timely"}},
        {"pressure", {"", "wait", "0"}},
        {"utilization", {"", "0", "1", "70", "100%", "0.5%", "-0.7", "nan", "0.7.1"}},
        {"window", {"", "1000000", "0ms", "19us", "11s", "1M", "-1ms"}},
        {"quantum", {"", "100000", "0us", "9us", "2s", "us"}},
        {"collector_cpu", {"", "-1", "0.5", "1024", "4294967296", "first"}},
        {"collector_priority", {"", "0", "100", "-1", "4294967297", "high"}},
        {"prefault", {"", "maybe", "2"}},
        {"lock", {"", "maybe"}},
        {"stress", {"", "truely"}},
    };
    for (size_t i = 0; i < COUNT_OF(all); i++) {
        for (const char *const *value = all[i].values; *value; value++) {
            char conf[100] = "heap_limit:8M,";
            stpcpy(stpcpy(stpcpy(conf + strlen(conf), all[i].key), ":"), *value);
            refused(NULL, conf, all[i].key);
        }
    }
}

static void unknown_keys(void)
{
    refused(NULL, "heap_limt:32M", "heap_limt");
    refused(NULL, "heap_limit:32M,colour:red,stress:true", "colour");
    refused(NULL, "heap_limits:32M", "heap_limits");
    refused(NULL, "32M", "32M");
}

static void needs_a_limit(void)
{
    refused(NULL, "prefault:true", "prefault");
    refused(NULL, "lock:true", "lock");
    refused(NULL, "huge_pages:true", "huge_pages");
    refused(&(metro_config){.prefault = true}, "", "heap_limit");
    accepted(&(metro_config){.prefault = true}, "heap_limit:2M");
}

static void bad_fields(void)
{
    refused(&(metro_config){.heap_limit = 256}, "", "heap_limit");
    refused(&(metro_config){.heap_limit = UINT64_MAX}, "", "heap_limit");
    refused(&(metro_config){.schedule = (metro_schedule)99}, "", "schedule");
    refused(&(metro_config){.schedule = (metro_schedule)-1}, "", "schedule");
    refused(&(metro_config){.pressure = (metro_pressure)99}, "", "pressure");
    refused(&(metro_config){.utilization = 70}, "", "utilization");
    refused(&(metro_config){.utilization = -0.5}, "", "utilization");
    refused(&(metro_config){.utilization = NAN}, "", "utilization");
    refused(&(metro_config){.window = 1}, "", "window");
    refused(&(metro_config){.quantum = 100}, "", "quantum");
    refused(&(metro_config){.collector_cpu = -1}, "", "collector_cpu");
    refused(&(metro_config){.collector_cpu = METRO_CPU(1024)}, "", "collector_cpu");
    refused(&(metro_config){.collector_priority = 100}, "", "collector_priority");
    refused(&(metro_config){.collector_priority = -1}, "", "collector_priority");
}

static void reserved_fields(void)
{
    static const metro_config blank;
    for (size_t i = 0; i < COUNT_OF(blank.reserved_); i++) {
        metro_config config = {0};
        config.reserved_[i] = 1;
        refused(&config, "", "metro_config");
    }
    for (size_t i = 0; i < COUNT_OF(blank.reserved_flags_); i++) {
        metro_config config = {0};
        config.reserved_flags_[i] = true;
        refused(&config, "", "metro_config");
    }
}

static void environment_overrides(void)
{
    const metro_config config = {.heap_limit = 8 * MIB};
    CHECK_CMP(accepted(&config, "heap_limit:16M"), ==, 16 * MIB);
    CHECK_CMP(accepted(&config, "utilization:0.5"), ==, 8 * MIB);
    accepted(&(metro_config){.lock = true}, "lock:false");

    static blob_handle list;
    setenv("METRO_CONF", "pressure:fail", 1);
    START(.heap_limit = 2 * MIB, .pressure = METRO_PRESSURE_ADAPT);
    CHECK(metro_root_add(&list) == 0);
    fill_heap(&list, 1000);
    CHECK_CMP(stats().stalls, ==, 0);
}

static void first_use_reads_environment(void)
{
    static node_handle root;
    setenv("METRO_CONF", "quantum:5", 1);
    CHECK_FAILS(metro_new(node), NULL, EINVAL);
    CHECK_FAILS(metro_new_bytes(MIB), NULL, EINVAL);
    CHECK_FAILS(metro_root_add(&root), -1, EINVAL);
    setenv("METRO_CONF", "heap_limit:16M", 1);
    CHECK(metro_new(node));
    CHECK_CMP(stats().heap_limit, ==, 16 * MIB);
}

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    tap_case("the spellings that people type", spellings);
    tap_case("units of time", times);
    tap_case("the ends of each range are accepted", ends_of_ranges);
    tap_case("nothing, zero and none mean the default", defaults);
    tap_case("a bad value is refused, naming its key", bad_values);
    tap_case("an unknown key is refused by name", unknown_keys);
    tap_case("prefault and lock need a limit", needs_a_limit);
    tap_case("a bad field of metro_config is refused by name", bad_fields);
    tap_case("reserved fields must be zero", reserved_fields);
    tap_case("METRO_CONF overrides metro_config, key by key", environment_overrides);
    tap_case_says("first use reads METRO_CONF", first_use_reads_environment, "quantum");
    return tap_end();
}
