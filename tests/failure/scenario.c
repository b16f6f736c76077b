#include "failure/scenario.h"

#include "api/common.h"
#include "failure/faults.h"

#include <poll.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

METRO_HANDLE_ARRAY(nodes, node);

/* NOLINTNEXTLINE(bugprone-reserved-identifier) */
int __real_pthread_create(pthread_t *, const pthread_attr_t *, void *(*)(void *), void *);
/* NOLINTNEXTLINE(bugprone-reserved-identifier) */
int __real_pthread_join(pthread_t, void **);

static node_handle list;
static size_t list_length;
static int finalized;

/* The error must be the injected one's doing. A failure to allocate needs only ENOMEM, and any
 * other needs the system's errno and a message. Then the fault ends, with nothing lost. */
static void recover(const char *call, uint64_t messages_before)
{
    const int error = errno;
    const bool is_told = error == faults_error() && faults_messages() > messages_before;
    if (!faults_struck() || (error != ENOMEM && !is_told))
        tap_fail("%s fails with errno %d, and no message or no cause", call, error);
    faults_lift();
    if (list_length)
        check_list(&list, list_length);
}

/* It must succeed, if not at first then once the fault is lifted. */
#define STEP(success)                                \
    do {                                             \
        const uint64_t messages = faults_messages(); \
        errno = 0;                                   \
        if (!(success)) {                            \
            recover(#success, messages);             \
            CHECK(success);                          \
        }                                            \
    } while (0)

static void check_holdings(holdings expected)
{
    const int saved_errno = errno;
    const holdings now = faults_holdings();
    CHECK_CMP(now.mapped_bytes, ==, expected.mapped_bytes);
    CHECK_CMP(now.threads, ==, expected.threads);
    CHECK_CMP(now.blocks, ==, expected.blocks);
    CHECK_CMP(now.descriptors, ==, expected.descriptors);
    errno = saved_errno;
}

static bool start(const metro_config *config)
{
    const holdings before = faults_holdings();
    const uint64_t messages = faults_messages();
    if (metro_init(config) == 0)
        return true;
    CHECK_CMP(faults_messages(), >, messages);
    check_holdings(before);
    return false;
}

static void push(void)
{
    METRO_SCOPE;
    node *head;
    STEP((head = metro_new(node)));
    head->value = (long)list_length + 1;
    metro_set(head->next, metro_get(list));
    metro_set(list, head);
    list_length++;
}

static void *push_in_real_time(void *unused)
{
    STEP(metro_set_realtime(true) == 0);
    push();
    return unused;
}

static void use_thread_and_fiber(void)
{
    pthread_t thread;
    CHECK(__real_pthread_create(&thread, NULL, push_in_real_time, NULL) == 0);
    CHECK(__real_pthread_join(thread, NULL) == 0);

    metro_fiber *fiber;
    STEP((fiber = metro_fiber_create(0)));
    metro_fiber_switch(fiber);
    push();
    metro_fiber_switch(NULL);
    metro_fiber_destroy(fiber);
}

/* With no limit, the large one needs more address space opened, and is then given back. */
static void use_shapes(size_t large_bytes)
{
    METRO_SCOPE;
    const metro_type *type;
    STEP((type = metro_type_create("made", 8, 8, NULL, 0)));
    STEP(metro_alloc(type));
    STEP(metro_new_array(nodes, 1000));
    char *large;
    STEP((large = metro_new_bytes(large_bytes)));
    CHECK(!large[0] && !large[large_bytes - 1]);
    large[0] = large[large_bytes - 1] = 1;
    STEP(metro_pin(large) == 0);
    CHECK(metro_unpin(large) == 0);
}

static void finalize(void *object, void *data)
{
    CHECK(((const node *)object)->value == 7 && data == &finalized);
    finalized++;
}

static void inspect(const node *object)
{
    metro_census *census;
    STEP((census = metro_census_take()));
    CHECK_CMP(census->objects, >, list_length);
    free(census);
    metro_path *path;
    STEP((path = metro_path_find(object)));
    CHECK(path->origin == METRO_ORIGIN_CALLER);
    free(path);
}

static void leave_a_finalizer_queued(void)
{
    static METRO_WEAK(node) weak;
    STEP(metro_root_add(&weak) == 0);
    {
        METRO_SCOPE;
        node *doomed;
        metro_weak_map *map;
        STEP((doomed = metro_new(node)));
        doomed->value = 7;
        STEP(metro_weak_set(weak, doomed) == 0);
        STEP((map = metro_weak_map_new()));
        STEP(metro_weak_map_set(map, doomed, metro_get(list)) == 0);
        STEP(metro_finalizer_add(doomed, finalize, &finalized));
        STEP(metro_finalizers_fd() >= 0);
        inspect(doomed);
    }
    metro_collect();
    CHECK(metro_weak_is_null(weak) && metro_root_remove(&weak) == 0);
}

static void run_the_finalizer(void)
{
    struct pollfd queue = {.events = POLLIN};
    STEP((queue.fd = metro_finalizers_fd()) >= 0);
    finalized = 0;
    CHECK(poll(&queue, 1, 0) == 1 && metro_finalizers_run(2) == 1 && finalized == 1);
    check_list(&list, list_length);
}

static void go_on_in_a_child(void)
{
    /* With a lower descriptor free, the child must move its new eventfd into place. */
    close(STDIN_FILENO);
    const pid_t child = fork();
    CHECK(child >= 0);
    if (child == 0) {
        STEP(metro_init(NULL) == 0);
        push();
        metro_collect();
        run_the_finalizer();
        _exit(0);
    }
    int status;
    CHECK(waitpid(child, &status, 0) == child && status == 0);
    CHECK(dup(STDERR_FILENO) == STDIN_FILENO);
}

static void run_heap(metro_config config, bool forks)
{
    holdings expected = faults_holdings();
    STEP(start(&config));
    STEP(metro_root_add(&list) == 0);
    for (int i = 0; i < 100; i++)
        push();
    use_thread_and_fiber();
    use_shapes(config.heap_limit ? 200 * KIB : 17 * MIB);
    leave_a_finalizer_queued();
    if (forks)
        go_on_in_a_child();
    run_the_finalizer();
    metro_shutdown();
    list_length = 0;

    /* A type lasts as long as the process. */
    expected.blocks++;
    check_holdings(expected);
}

void run_growing_heap(void)
{
    char trace[32];
    const int file = memfd_create("trace", MFD_CLOEXEC);
    CHECK(file >= 0);
    snprintf(trace, sizeof trace, "/proc/self/fd/%d", file);
    run_heap((metro_config){.trace = trace}, tap_child_may_start_threads());
}

void run_locked_heap(void)
{
    const metro_config config = {
        .heap_limit = 2 * MIB, .lock = true, .check = true, .collector_cpu = METRO_CPU(0)};
    run_heap(config, false);
}
