/* Each of the system's refusals in turn, and the limits that it may put on a process. */
#include "api/common.h"
#include "failure/faults.h"
#include "failure/scenario.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define WATCHDOG_SECONDS 300

typedef struct trial {
    const char *calls;
    bool may_last;
    bool depends_on_timing; /* so the nth is another call in each run, and there are hundreds */
} trial;

static const trial trials[FAULT_COUNT] = {
    [FAULT_MMAP] = {"mmap", true, false},
    [FAULT_MPROTECT] = {"mprotect", true, false},
    [FAULT_MADVISE] = {"madvise and munlock", true, true},
    [FAULT_MLOCK] = {"mlock", false, false},
    [FAULT_MALLOC] = {"malloc, calloc, realloc and tsearch", false, false},
    [FAULT_THREAD] = {"pthread_create", true, false},
    [FAULT_KEY] = {"pthread_key_create and pthread_setspecific", false, false},
    [FAULT_ATFORK] = {"pthread_atfork", false, false},
    [FAULT_EVENTFD] = {"eventfd and dup3", true, false},
    [FAULT_FILE] = {"open, read, fstat, flock, ftruncate and close_range", false, false},
    [FAULT_TRACE] = {"the trace writer's write, openat and read", false, true},
    [FAULT_MEMBARRIER] = {"membarrier", false, true},
    [FAULT_HINT] = {"getrlimit, and a thread's name, priority, slice and CPU", false, false},
    [FAULT_FUTEX] = {"a wait on a futex", false, true},
    [FAULT_CLOCK] = {"the CPU clock and sched_getcpu", true, true},
};

static fault kind;
static blob_handle list;

typedef enum outcome {
    NO_SUCH_CALL,
    REPORTED,
    ABSORBED /* the library tried something else, or went on without */
} outcome;

static outcome survive(void (*scenario)(void), uint64_t nth, bool lasts)
{
    const pid_t child = fork();
    CHECK(child >= 0);
    if (child == 0) {
        alarm(WATCHDOG_SECONDS);
        faults_arm(kind, nth, lasts);
        scenario();
        /* The scenario has counted its own leaks, and LSan's check is slow. */
        _exit(0);
    }
    int status;
    CHECK(waitpid(child, &status, 0) == child);
    if (status)
        tap_fail("status %#x when call %d fails%s", status, (int)nth,
                 lasts ? ", and the rest" : "");
    const outcome result = !faults_struck()     ? NO_SUCH_CALL
                           : faults_are_armed() ? ABSORBED
                                                : REPORTED;
    faults_lift();
    return result;
}

/* Returns how many calls it made fail. */
static uint64_t fail_each_of(void (*scenario)(void))
{
    const bool skips = trials[kind].depends_on_timing && !getenv("METRO_FAILURES");
    uint64_t count = 0;
    for (uint64_t nth = 1;; nth = skips ? nth * 4 : nth + 1, count++) {
        const outcome result = survive(scenario, nth, false);
        if (result == NO_SUCH_CALL)
            return count;
        if (result == ABSORBED && trials[kind].may_last)
            survive(scenario, nth, true);
    }
}

static bool may_lock(void)
{
    static char memory[2 * MIB];
    return syscall(SYS_mlock, memory, sizeof memory) == 0 &&
           syscall(SYS_munlock, memory, sizeof memory) == 0;
}

static void fail_each_in_turn(void)
{
    uint64_t count = fail_each_of(run_growing_heap);
    if (!may_lock())
        tap_skip("the system refuses mlock, so only the heap that grows was tried");
    count += fail_each_of(run_locked_heap);
    CHECK_CMP(count, >, 0);
    printf("%d calls failed\n", (int)count);
}

/* The name of a root comes from the program's file. */
static void path_survives_unreadable_symbols(void)
{
    METRO_SCOPE;
    CHECK(metro_root_add(&list) == 0);
    metro_set(list, metro_new_flex(blob, data, 1));
    uint64_t nth = 0;
    char text[256];
    do {
        const int file = memfd_create("path", MFD_CLOEXEC);
        faults_arm(FAULT_FILE, ++nth, false);
        CHECK(metro_path_print(metro_get(list), file) == 0);
        faults_lift();
        const ssize_t length = pread(file, text, sizeof text - 1, 0);
        CHECK(length > 0 && close(file) == 0);
        text[length] = '\0';
        CHECK(strstr(text, "a root, ") && strstr(text, "leads to\n  blob at "));
    } while (faults_struck());
    CHECK(nth > 3 && strstr(text, "variable `list`"));
}

static void mistake_with_no_descriptors(void)
{
    START(.check = true);
    METRO_SCOPE;
    const node *const held = new_node(1);
    faults_arm(FAULT_FILE, 1, true);
    CHECK(!metro_peek(held->next));
}

/* Opening a scope and holding a pointer have no way to return an error. */
static void first_scope_fails(void)
{
    faults_arm(FAULT_MMAP, 1, true);
    METRO_SCOPE;
}

static void growing_a_scope_fails(void)
{
    METRO_SCOPE;
    const node *const held = new_node(1);
    faults_arm(FAULT_MPROTECT, 1, true);
    for (int i = 0; i < 100000; i++)
        metro_hold(held);
}

static void cap_address_space(size_t room)
{
    if (TAP_SANITIZED)
        tap_skip("a sanitizer needs terabytes of address space");
    const rlim_t cap = proc_number("/proc/self/status", "VmSize:", 10) * KIB + room;
    CHECK(setrlimit(RLIMIT_AS, &(struct rlimit){cap, cap}) == 0);
    if (mmap(NULL, cap, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) != MAP_FAILED)
        tap_skip("the system does not enforce RLIMIT_AS, as qemu-user does not");
}

/* Returns the bytes that fitted. */
static size_t fill_and_refill(void)
{
    METRO_SCOPE;
    CHECK(metro_root_add(&list) == 0);
    const size_t bytes = fill_heap(&list, 4000);
    CHECK_CMP(check_blobs(&list), ==, bytes);
    metro_set(list, NULL);
    CHECK_CMP(fill_heap(&list, 4000), >=, bytes / 10 * 9);
    return bytes;
}

static void fills_under_cap(void)
{
    cap_address_space(32 * MIB);
    CHECK_CMP(fill_and_refill(), >=, 12 * MIB);
    void *const own = malloc(8 * MIB);
    CHECK(own);
    free(own);
}

static pthread_barrier_t all_hold;

static void *hold_with_the_rest(void *unused)
{
    METRO_SCOPE;
    const node *const held = new_node(3);
    pthread_barrier_wait(&all_hold);
    CHECK(held->value == 3);
    return unused;
}

static void threads_share_cap(void)
{
    pthread_t threads[100];
    pthread_attr_t small;
    cap_address_space(256 * MIB);
    CHECK(pthread_attr_init(&small) == 0 && pthread_attr_setstacksize(&small, 128 * KIB) == 0);
    CHECK(pthread_barrier_init(&all_hold, NULL, COUNT_OF(threads)) == 0 && metro_init(NULL) == 0);
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        CHECK(pthread_create(&threads[i], &small, hold_with_the_rest, NULL) == 0);
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        CHECK(pthread_join(threads[i], NULL) == 0);
    void *const own = malloc(32 * MIB);
    CHECK(own);
    free(own);
}

static void limit_past_cap(void)
{
    cap_address_space(32 * MIB);
    CHECK_FAILS(metro_init(&(metro_config){.heap_limit = 64 * MIB}), -1, ENOMEM);
    START(.heap_limit = 8 * MIB);
    CHECK_CMP(fill_and_refill(), >=, 6 * MIB);
}

static void fibers_exhaust_cap(void)
{
    static metro_fiber *fibers[1000];
    cap_address_space(32 * MIB);
    METRO_SCOPE;
    const node *const held = new_node(5);
    size_t count = 0;
    while ((fibers[count] = metro_fiber_create(0)))
        CHECK_CMP(++count, <, COUNT_OF(fibers));
    CHECK(errno == ENOMEM && count > 0);
    CHECK(live_objects() == 1 && held->value == 5);
    metro_fiber_destroy(fibers[0]);
    CHECK(metro_fiber_create(0));
}

/* The limit is the parent group's, and the kernel would end a process that passed it. */
static void fills_inside_cgroup(void)
{
    const size_t before = resident_bytes();
    faults_mock_cgroup_file("/proc/self/cgroup", "0::/service/worker\n");
    faults_mock_cgroup_file("/sys/fs/cgroup/service/worker/memory.max", "max\n");
    faults_mock_cgroup_file("/sys/fs/cgroup/service/memory.max", "25165824\n");
    CHECK_CMP(fill_and_refill(), >=, 16 * MIB);
    CHECK_CMP(resident_bytes() - before, <, 22 * MIB);
}

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    faults_begin();
    for (kind = 0; kind < FAULT_COUNT; kind++) {
        char name[128];
        snprintf(name, sizeof name, "each failure of %s", trials[kind].calls);
        tap_case(name, fail_each_in_turn);
        faults_lift();
    }
    tap_case("each failure to read a symbol", path_survives_unreadable_symbols);
    tap_case_aborts("a mistake is told with no descriptor free", mistake_with_no_descriptors,
                    "outside a METRO_BORROW");
    faults_lift();
    tap_case_aborts("no memory for a thread's first scope", first_scope_fails, "new thread's");
    faults_lift();
    tap_case_aborts("no memory for a scope to grow", growing_a_scope_fails, "for a thread to hold");
    faults_lift();
    tap_case("under ulimit -v, the heap fills, and leaves room for malloc", fills_under_cap);
    tap_case("under ulimit -v, a hundred threads leave room for malloc", threads_share_cap);
    tap_case_says("a heap_limit past ulimit -v is refused", limit_past_cap, "address space");
    tap_case_says("fibers use up ulimit -v", fibers_exhaust_cap, "metro_fiber_create");
    tap_case("the heap fills inside a cgroup's limit", fills_inside_cgroup);
    return tap_end();
}
