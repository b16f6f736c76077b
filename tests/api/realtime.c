/* A real-time thread on a prefaulted heap, and a program that declares its needs. */
#include "api/common.h"

#include <linux/filter.h>
#include <linux/futex.h>
#include <linux/seccomp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#define ALLOW(number) \
    BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, number, 0, 1), BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)

static const char *conf;

/* Beside waking a thread, only what the test itself needs to count faults and to report. */
static void forbid_system_calls(void)
{
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        ALLOW(SYS_getrusage),
        ALLOW(SYS_write),
        ALLOW(SYS_exit_group),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_futex, 0, 3),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args[1])),
        ALLOW(FUTEX_WAKE_PRIVATE),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
    };
    const struct sock_fprog program = {COUNT_OF(rules), rules};
    if (prctl(PR_SET_NO_NEW_PRIVS, 1L, 0L, 0L, 0L) != 0 ||
        syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, &program) != 0)
        tap_skip("the system has no seccomp filters");
}

static long page_faults(void)
{
    struct rusage usage;
    CHECK(getrusage(RUSAGE_THREAD, &usage) == 0);
    return usage.ru_minflt + usage.ru_majflt;
}

/* It keeps to half of the heap between cycles, so that the outcome does not depend on timing. */
static void run_cycles(blob_handle *list, uint64_t *seed, uint64_t cycles)
{
    for (const uint64_t goal = stats().cycles + cycles; stats().cycles < goal;) {
        const uint64_t cycle = stats().cycles;
        metro_set(*list, NULL);
        for (size_t bytes = 0; bytes < 4 * MIB;) {
            const size_t size = sizeof(blob) + tap_random(seed) % (bytes % 32 ? 600 : 200 * KIB);
            CHECK(push_blob(list, size));
            bytes += size;
        }
        thin_blobs(list, 8);
        metro_collect_start();
        while (stats().cycles == cycle)
            check_blobs(list);
    }
}

static void steady_state_stays_out_of_the_kernel(void)
{
    if (TAP_SANITIZED)
        tap_skip("a sanitizer makes faults and calls of its own");
    static blob_handle list;
    uint64_t seed = tap_seed(1);
    setenv("METRO_CONF", conf, 1);
    START(.heap_limit = 32 * MIB, .prefault = true);
    CHECK(metro_root_add(&list) == 0 && metro_set_realtime(true) == 0);
    run_cycles(&list, &seed, 4);

    forbid_system_calls();
    const long faults = page_faults();
    run_cycles(&list, &seed, 24);
    CHECK_CMP(page_faults(), ==, faults);
    CHECK_CMP(stats().allocated_bytes, >, 32 * MIB);
    CHECK_CMP(stats().stalls + stats().assists, ==, 0);
    _exit(0);
}

static void filter_bites(void)
{
    forbid_system_calls();
    metro_new_bytes(1);
    _exit(0);
}

static void too_much_is_refused_under_fail(void)
{
    const metro_config config = {.heap_limit = 64 * MIB,
                                 .pressure = METRO_PRESSURE_FAIL,
                                 .max_live = 32 * MIB,
                                 .max_allocation_rate = 500 * MIB};
    CHECK_FAILS(metro_init(&config), -1, EINVAL);
}

static void too_much_is_reported_under_adapt(void)
{
    START(.heap_limit = 64 * MIB, .max_live = 32 * MIB, .max_allocation_rate = 500 * MIB);
}

static void live_past_the_limit_is_refused(void)
{
    CHECK_FAILS(metro_init(&(metro_config){.heap_limit = 64 * MIB, .max_live = 64 * MIB}), -1,
                EINVAL);
}

/* e = 30 MiB/s x 10 ms / 0.3 = 1 MiB, so m + 3e = 35 MiB, and 42 with page ends and tables. */
static void the_stated_limit_is_exact(void)
{
    setenv("METRO_CONF",
           "max_live:32M,max_allocation_rate:30 MB/s,max_cycle_time:10ms,pressure:fail", 1);
    begin_capture();
    const int refused = metro_init(&(metro_config){.heap_limit = 41 * MIB});
    const bool names_the_need = strstr(end_capture(), "need 42M");
    CHECK(refused && names_the_need);
    START(.heap_limit = 42 * MIB);
    CHECK_BETWEEN(stats().predicted_cycle_bytes, 0.99 * MIB, 1.01 * MIB);
    CHECK_CMP(stats().trigger_bytes, >=, 2 * MIB);
}

static void bad_values_name_their_key(void)
{
    static const char *const settings[] = {
        "realtime_reserve:1", "realtime_reserve:60M",
        "max_live:lots",      "max_allocation_rate:5M/h",
        "max_cycle_time:10",  "work_traced:0",
        "live_fraction:1",    "work_allocated:2M,work_traced:1M",
    };
    for (size_t i = 0; i < COUNT_OF(settings); i++) {
        char key[32];
        snprintf(key, sizeof key, "%.*s", (int)strcspn(settings[i], ":"), settings[i]);
        setenv("METRO_CONF", settings[i], 1);
        begin_capture();
        const int result = metro_init(&(metro_config){.heap_limit = 64 * MIB});
        const bool names_the_key = strstr(end_capture(), key);
        CHECK(result == -1 && names_the_key);
    }
}

int main(int argc, char **argv)
{
    static const char *const confs[] = {"schedule:time", "schedule:concurrent",
                                        "schedule:proportional"};
    tap_begin(argc, argv);
    for (size_t i = 0; i < COUNT_OF(confs); i++) {
        char name[128];
        conf = confs[i];
        snprintf(name, sizeof name, "with prefault and %s, no page fault and no system call", conf);
        tap_case(name, steady_state_stays_out_of_the_kernel);
    }
    tap_case_fails("the filter that shows it does stop a system call", filter_bites);
    tap_case_says("a load that the limit cannot hold is refused under fail",
                  too_much_is_refused_under_fail, "heap_limit cannot hold");
    tap_case_says("and reported under adapt", too_much_is_reported_under_adapt,
                  "heap_limit cannot hold");
    tap_case_says("live data past the limit is refused", live_past_the_limit_is_refused,
                  "max_live");
    tap_case("the limit that the message asks for is accepted", the_stated_limit_is_exact);
    tap_case("a bad value for a pacing option names its key", bad_values_name_their_key);
    return tap_end();
}
