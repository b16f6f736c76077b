/* The collector thread, as the system sees it. */
#include "api/common.h"

#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

static node_handle list;

static const char *task_file(const char *name)
{
    static char path[64];
    const pid_t id = collector_thread();
    CHECK(id);
    snprintf(path, sizeof path, "/proc/self/task/%d/%s", id, name);
    return path;
}

static void named(void)
{
    CHECK(!collector_thread());
    CHECK(metro_init(NULL) == 0);
    CHECK(collector_thread() && collector_thread() != getpid());
}

static void signals_blocked(void)
{
    if (tap_is_emulated())
        tap_skip("/proc shows qemu's own mask");
    sigset_t mask;
    sigemptyset(&mask);
    sigaddset(&mask, SIGUSR2);
    CHECK(pthread_sigmask(SIG_SETMASK, &mask, NULL) == 0);
    /* After a cycle, since a thread starts with everything blocked whatever it asked for. */
    metro_collect();

    const uint64_t blocked = proc_number(task_file("status"), "SigBlk:", 16);
    CHECK(pthread_sigmask(SIG_SETMASK, NULL, &mask) == 0);
    for (int number = 1; number <= 64; number++) {
        const bool is_reserved = number > SIGSYS && number < SIGRTMIN;
        if (number == SIGKILL || number == SIGSTOP || is_reserved)
            continue;
        if (!(blocked >> (number - 1) & 1))
            tap_fail("the collector takes signal %d", number);
        CHECK_CMP(sigismember(&mask, number), ==, number == SIGUSR2);
    }
}

/* Unlike its state, a thread's system call shows only once it is off the CPU. */
static void await_sleep(void)
{
    if (tap_is_emulated())
        tap_skip("/proc shows qemu's own system calls");
    for (long number = -1; number != SYS_futex; sched_yield()) {
        char line[256] = "";
        FILE *const file = fopen(task_file("syscall"), "r");
        if (!file || !fgets(line, sizeof line, file))
            tap_skip("/proc does not show a thread's system call");
        fclose(file);
        number = strtol(line, NULL, 10);
    }
}

static uint64_t context_switches(void)
{
    return proc_number(task_file("status"), "voluntary_ctxt_switches:", 10) +
           proc_number(task_file("status"), "nonvoluntary_ctxt_switches:", 10);
}

/* The program goes on using the heap, for hundreds of windows, but does not allocate. */
static void check_stays_asleep(size_t length)
{
    await_sleep();
    const uint64_t before = context_switches();
    for (int i = 0; i < 30; i++) {
        check_list(&list, length);
        nanosleep(&(struct timespec){.tv_nsec = 10000000}, NULL);
    }
    CHECK_CMP(context_switches(), ==, before);
}

static void idle(metro_schedule schedule)
{
    START(.schedule = schedule);
    check_stays_asleep(0);
    CHECK(metro_root_add(&list) == 0);
    build_list(&list, 1000);
    metro_collect();
    check_stays_asleep(1000);
}

static void idle_timed(void)
{
    idle(METRO_SCHEDULE_TIME);
}

static void idle_concurrent(void)
{
    idle(METRO_SCHEDULE_CONCURRENT);
}

/* With no limit nothing ever waits for memory, so only the schedule can start these cycles. */
static void collect_unasked(metro_schedule schedule)
{
    START(.schedule = schedule);
    CHECK(metro_root_add(&list) == 0);
    build_list(&list, 10000);
    while (stats().cycles < 3) {
        METRO_SCOPE;
        for (int i = 0; i < 100; i++)
            CHECK(metro_new_bytes(1000));
        CHECK(stats().stalls == 0 && stats().used_bytes < 4 * GIB);
        sched_yield();
    }
    const struct metro_stats now = stats();
    CHECK_CMP(now.used_bytes, <, now.allocated_bytes);
    CHECK(now.quanta > 0 && now.collector_ns > 0);
    CHECK(now.longest_step_ns > 0 && now.longest_quantum_ns > 0);
    check_list(&list, 10000);
}

static void unasked_timed(void)
{
    collect_unasked(METRO_SCHEDULE_TIME);
}

static void unasked_concurrent(void)
{
    collect_unasked(METRO_SCHEDULE_CONCURRENT);
}

static void check_pinned(int cpu)
{
    cpu_set_t cpus;
    CHECK(sched_getaffinity(collector_thread(), sizeof cpus, &cpus) == 0);
    CHECK(CPU_COUNT(&cpus) == 1 && CPU_ISSET(cpu, &cpus));
    metro_shutdown();
    while (collector_thread())
        sched_yield();
}

static void cpu_applied(void)
{
    cpu_set_t allowed;
    CHECK(sched_getaffinity(0, sizeof allowed, &allowed) == 0);
    for (int cpu = 0; cpu < CPU_SETSIZE; cpu++) {
        if (!CPU_ISSET(cpu, &allowed))
            continue;
        START(.collector_cpu = METRO_CPU(cpu));
        check_pinned(cpu);

        char conf[32];
        snprintf(conf, sizeof conf, "collector_cpu:%d", cpu);
        setenv("METRO_CONF", conf, 1);
        CHECK(metro_init(NULL) == 0);
        check_pinned(cpu);
        unsetenv("METRO_CONF");
    }
    cpu_set_t after;
    CHECK(sched_getaffinity(0, sizeof after, &after) == 0 && CPU_EQUAL(&allowed, &after));
}

static void cpu_refused(void)
{
    if (sysconf(_SC_NPROCESSORS_CONF) >= CPU_SETSIZE)
        tap_skip("the machine has every CPU that can be named");
    START(.collector_cpu = METRO_CPU(CPU_SETSIZE - 1));
    new_node(1);
    CHECK_CMP(live_objects(), ==, 1);
}

static void priority_applied(void)
{
    struct sched_param priority = {.sched_priority = 7};
    if (sched_setscheduler(0, SCHED_FIFO, &priority) != 0)
        tap_skip("the system refuses real-time priority");
    CHECK(sched_setscheduler(0, SCHED_OTHER, &(struct sched_param){0}) == 0);
    START(.collector_priority = 5);
    CHECK_CMP(sched_getscheduler(collector_thread()), ==, SCHED_FIFO);
    CHECK(sched_getparam(collector_thread(), &priority) == 0 && priority.sched_priority == 5);
    CHECK_CMP(sched_getscheduler(0), ==, SCHED_OTHER);
    new_node(1);
    CHECK_CMP(live_objects(), ==, 1);
}

static void priority_refused(void)
{
    give_up_privilege(RLIMIT_RTPRIO);
    START(.collector_priority = 5);
    CHECK(sched_getscheduler(collector_thread()) != SCHED_FIFO);
    new_node(1);
    CHECK_CMP(live_objects(), ==, 1);
}

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    tap_case("one thread is named metro-collector", named);
    tap_case("it blocks all signals, and leaves the caller's mask alone", signals_blocked);
    tap_case("time: it does not wake while idle", idle_timed);
    tap_case("concurrent: it does not wake while idle", idle_concurrent);
    tap_case("time: it collects unasked", unasked_timed);
    tap_case("concurrent: it collects unasked", unasked_concurrent);
    tap_case("collector_cpu is applied", cpu_applied);
    tap_case_says("a refused collector_cpu is reported", cpu_refused, "collector_cpu");
    tap_case("collector_priority is applied", priority_applied);
    tap_case_says("a refused collector_priority is reported", priority_refused,
                  "collector_priority");
    return tap_end();
}
