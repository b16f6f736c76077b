/* The heap works in a sandbox that refuses membarrier. */
#include "api/common.h"

#include <linux/filter.h>
#include <linux/membarrier.h>
#include <linux/seccomp.h>
#include <stdatomic.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#define THREADS 4
#define LENGTH 200
#define CYCLES 30

static node_handle shelves[THREADS];
static _Atomic bool is_over;
static void (*midway)(void);

/* For every thread of this process, the collector among them. */
static void refuse_membarrier(int error)
{
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_membarrier, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | (unsigned)error),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    const struct sock_fprog program = {COUNT_OF(rules), rules};
    if (prctl(PR_SET_NO_NEW_PRIVS, 1L, 0L, 0L, 0L) != 0 ||
        syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_TSYNC, &program) != 0)
        tap_skip("the system has no seccomp filters");
    CHECK_FAILS(syscall(SYS_membarrier, MEMBARRIER_CMD_QUERY, 0, 0), -1, error);
}

static void need_membarrier(void)
{
    const long commands = syscall(SYS_membarrier, MEMBARRIER_CMD_QUERY, 0, 0);
    if (commands < 0 || !(commands & MEMBARRIER_CMD_PRIVATE_EXPEDITED))
        tap_skip("the system refuses membarrier already");
}

static void check_by_peeking(const node_handle *list)
{
    METRO_BORROW;
    long expected = LENGTH;
    for (const node *it = metro_peek(*list); it; it = metro_peek(it->next))
        CHECK_CMP(it->value, ==, expected--);
    CHECK_CMP(expected, ==, 0);
}

/* Each worker replaces its own list while its neighbour reads it. */
static void work(size_t index)
{
    if (index == THREADS) {
        for (int i = 0; i < 2 * CYCLES; i++) {
            if (i == CYCLES && midway)
                midway();
            metro_collect();
        }
        atomic_store(&is_over, true);
        return;
    }
    do {
        METRO_SCOPE;
        node *const holder = new_node(0);
        build_list(&holder->next, LENGTH);
        metro_set(shelves[index], metro_get(holder->next));
        check_list(&shelves[(index + 1) % THREADS], LENGTH);
        check_by_peeking(&shelves[(index + 2) % THREADS]);
        /* Threads that never sleep would hold up each handshake for a time slice. */
        usleep(1);
    } while (!atomic_load(&is_over));
}

static void run_workload(void)
{
    for (size_t i = 0; i < THREADS; i++) {
        CHECK(metro_root_add(&shelves[i]) == 0);
        build_list(&shelves[i], LENGTH);
    }
    run_threads(THREADS + 1, work);
    CHECK_CMP(live_objects(), ==, THREADS * (LENGTH + 1));
    for (size_t i = 0; i < THREADS; i++)
        check_list(&shelves[i], LENGTH);
}

static void allowed(void)
{
    need_membarrier();
    START(.heap_limit = 8 * MIB, .stress = true);
    run_workload();
    CHECK_CMP(stats().uses_membarrier, ==, 1);
}

static void refused_with_stress(void)
{
    refuse_membarrier(EPERM);
    START(.heap_limit = 8 * MIB, .stress = true);
    CHECK_CMP(stats().uses_membarrier, ==, 0);
    run_workload();
    CHECK_CMP(stats().moved_objects, >, 0);
    CHECK_CMP(stats().uses_membarrier, ==, 0);
}

static void missing_on_schedule(void)
{
    refuse_membarrier(ENOSYS);
    START(.heap_limit = 8 * MIB);
    run_workload();
    CHECK_CMP(stats().uses_membarrier, ==, 0);
}

static void enter_sandbox(void)
{
    CHECK_CMP(stats().uses_membarrier, ==, 1);
    refuse_membarrier(EPERM);
}

static void refused_midway(void)
{
    need_membarrier();
    START(.heap_limit = 8 * MIB, .stress = true);
    midway = enter_sandbox;
    run_workload();
    CHECK_CMP(stats().uses_membarrier, ==, 0);
}

static void refused_between_heaps(void)
{
    need_membarrier();
    METRO_SCOPE;
    new_node(1);
    enter_sandbox();
    metro_shutdown();
    START(.heap_limit = 8 * MIB, .stress = true);
    CHECK_CMP(stats().uses_membarrier, ==, 0);
    run_workload();
}

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    tap_case("membarrier is used where it is allowed", allowed);
    tap_case("refused from the start, under stress", refused_with_stress);
    tap_case("missing from the start, on the default schedule", missing_on_schedule);
    tap_case_says("refused while threads run", refused_midway, "membarrier");
    tap_case("refused between one heap and the next", refused_between_heaps);
    return tap_end();
}
