/* Live checks of programs that use the kernel's rarer features. */
#include "live_races.h"

#include <fcntl.h>
#include <linux/io_uring.h>
#include <semaphore.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#define NOBODY 65534
#define SKIP 77

extern void lsan_disable(void) __asm__("__lsan_disable") __attribute__((weak));

static int ends[2];
static char *zone;
static int process;
static _Atomic int waiter;
static sem_t go;

static void skip_unless(bool is_possible)
{
    if (!is_possible)
        _exit(SKIP);
}

static void start_timer(void)
{
    struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGUSR1};
    event.sigev_value.sival_ptr = revealed();
    REQUIRE(timer_create(CLOCK_MONOTONIC, &event, &(timer_t){0}) == 0);
}

static void into_timer(void)
{
    skip_unless(access("/proc/self/timers", F_OK) == 0);
    race("SWEPT", start_timer);
}

static void send_pointer(void)
{
    REQUIRE(write(ends[1], &(void *){revealed()}, sizeof(void *)) == sizeof(void *));
}

static void into_roots_pipe(void)
{
    REQUIRE(pipe(ends) == 0);
    skip_unless(syscall(SYS_pidfd_getfd, syscall(SYS_pidfd_open, getpid(), 0), ends[0], 0) >= 0 &&
                getuid() == 0 && setuid(NOBODY) == 0);
    race("SWEPT", send_pointer);
}

static void send_behind_other_bytes(void)
{
    static const char other[4093];
    REQUIRE(write(ends[1], other, sizeof other) == sizeof other);
    send_pointer();
}

static void into_socket_pair(int type)
{
    REQUIRE(socketpair(AF_UNIX, type, 0, ends) == 0);
    skip_unless(syscall(SYS_pidfd_getfd, syscall(SYS_pidfd_open, getpid(), 0), ends[0], 0) >= 0);
    race("SWEPT", send_behind_other_bytes);
}

static void into_socket_stream(void)
{
    into_socket_pair(SOCK_STREAM);
}

static void into_datagram(void)
{
    into_socket_pair(SOCK_DGRAM);
}

/* The leak makes the check read the pair. */
static void with_a_full_socket_pair(void)
{
    char text[8];
    REQUIRE(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0 && write(ends[1], "waiting", 8) == 8);
    lose(MARKER_BYTES);
    print_check();
    for (int i = 0; i < 2; i++)
        REQUIRE(recv(ends[0], text, 8, MSG_PEEK | MSG_DONTWAIT) == 8 && !strcmp(text, "waiting"));
    _exit(0);
}

static void beside_io_uring(void)
{
    skip_unless(syscall(SYS_io_uring_setup, 1, &(struct io_uring_params){0}) >= 0);
    lose(MARKER_BYTES);
    print_check();
    _exit(0);
}

static void store_and_seal(void)
{
    store();
    REQUIRE(mprotect((void *)(uintptr_t)place, PAGE, PROT_READ) == 0);
}

static void into_sealed_memory(void)
{
    place = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    race("SWEPT", store_and_seal);
}

static void merge_and_store(void)
{
    REQUIRE(mremap(zone + 5 * PAGE, PAGE, PAGE, MREMAP_MAYMOVE | MREMAP_FIXED, zone + PAGE) !=
            MAP_FAILED);
    store();
}

/* A mapping that was never touched moves next to the one that gets the pointer. */
static void into_merged_mapping(void)
{
    zone = mmap(NULL, 8 * PAGE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    for (size_t page = 2; page <= 5; page += 3)
        REQUIRE(mmap(zone + page * PAGE, PAGE, PROT_READ | PROT_WRITE,
                     MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) != MAP_FAILED);
    place = (void *)(zone + 2 * PAGE);
    *place = NULL;
    race("SWEPT", merge_and_store);
}

static void *end_at_once(void *unused)
{
    return unused;
}

static _Noreturn void note_self(union sigval unused)
{
    (void)unused;
    zone = (char *)pthread_self();
    announce_and_block();
}

/* A thread of glibc's own gets the top of the large stack, and the program the rest. */
static void into_a_former_stack(void)
{
    timer_t timer;
    struct sigevent event = {.sigev_notify = SIGEV_THREAD, .sigev_notify_function = note_self};
    REQUIRE(timer_create(CLOCK_MONOTONIC, &event, &timer) == 0);
    pthread_attr_t attributes;
    pthread_t large;
    REQUIRE(pthread_attr_init(&attributes) == 0 &&
            pthread_attr_setstacksize(&attributes, 64 * MIB) == 0 &&
            pthread_create(&large, &attributes, end_at_once, NULL) == 0 &&
            pthread_join(large, NULL) == 0);
    REQUIRE(timer_settime(timer, 0, &(struct itimerspec){{0}, {0, 1}}, NULL) == 0);
    await_announcement();
    place = mmap((void *)((large - 32 * MIB) / PAGE * PAGE), PAGE, PROT_READ | PROT_WRITE,
                 MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0);
    skip_unless(zone == (char *)large && place != MAP_FAILED);
    hide(MARKER_BYTES);
    store();
    print_check();
    _exit(0);
}

static void resize_while_disabled(void)
{
    lsan_disable();
    if (revealed())
        REQUIRE(realloc(revealed(), 19999) == revealed());
}

static void behind_a_resized_suspect(void)
{
    hide_a_parent();
    race("SWEPT", resize_while_disabled);
}

static void among_many_mappings(void)
{
    zone = map_pages(4000 * PAGE);
    for (size_t page = 0; page < 4000; page += 2)
        REQUIRE(mprotect(zone + page * PAGE, PAGE, PROT_READ) == 0);
    print_check();
    _exit(0);
}

static void await_waiter(long call)
{
    while (!waiter || await_sleep(process, waiter, (uint64_t[6]){0}) != call)
        usleep(100);
}

static void *wait_for_input(void *unused)
{
    const int events = epoll_create1(0);
    REQUIRE(epoll_ctl(events, EPOLL_CTL_ADD, ends[0], &(struct epoll_event){EPOLLIN, {0}}) == 0);
    waiter = gettid();
    REQUIRE(epoll_wait(events, &(struct epoll_event){0}, 1, -1) == 1);
    return unused;
}

static void await_state(int tid, const char *states)
{
    char text[256];
    while (read_task_file(process, tid, "stat", text, sizeof text) &&
           !strchr(states, strrchr(text, ')')[2]))
        usleep(100);
}

/* The waiter either stops for the signal, or ends the process. */
static void send_ignored_signal(void)
{
    await_state(process, "t");
    kill(process, SIGWINCH);
    await_state(waiter, "t");
}

static void with_an_ignored_signal(void)
{
    process = getpid();
    REQUIRE(pipe(ends) == 0);
    const pthread_t thread = start_thread(wait_for_input);
    await_waiter(SYS_epoll_wait);
    intrude_at("FIRST_ASKED", send_ignored_signal);
    REQUIRE(!check_now()->has_failed && write(ends[1], "", 1) == 1);
    REQUIRE(pthread_join(thread, NULL) == 0);
    _exit(0);
}

static void *receive_two(void *unused)
{
    char bytes[3];
    struct iovec pieces[] = {{bytes, 1}, {bytes + 1, 1}};
    struct mmsghdr messages[] = {{{.msg_iov = pieces, .msg_iovlen = 1}, 0},
                                 {{.msg_iov = pieces + 1, .msg_iovlen = 1}, 0}};
    waiter = gettid();
    REQUIRE(recvmmsg(ends[0], messages, 2, 0, NULL) == 2 && recv(ends[0], bytes + 2, 1, 0) == 1);
    REQUIRE(memcmp(bytes, "abc", 3) == 0);
    return unused;
}

static void with_half_a_batch(void)
{
    process = getpid();
    REQUIRE(socketpair(AF_UNIX, SOCK_DGRAM, 0, ends) == 0 && send(ends[1], "a", 1, 0) == 1);
    const pthread_t thread = start_thread(receive_two);
    for (size_t i = 0; i < 2; i++) {
        await_waiter(SYS_recvmmsg);
        REQUIRE(!check_now()->has_failed);
    }
    REQUIRE(send(ends[1], "b", 1, 0) == 1 && send(ends[1], "c", 1, 0) == 1);
    REQUIRE(pthread_join(thread, NULL) == 0);
}

static void *wait_above_guard(void *unused)
{
    static struct epoll_event event;
    const long events = epoll_create1(0);
    REQUIRE(epoll_ctl((int)events, EPOLL_CTL_ADD, ends[0], &(struct epoll_event){EPOLLIN, {0}}) ==
            0);
    waiter = gettid();
    long result = SYS_epoll_wait;
    char *stack = zone + PAGE + 160;
    register long timeout __asm__("r10") = 1000000;
    __asm__ volatile("xchg %1, %%rsp; syscall; xchg %1, %%rsp"
                     : "+a"(result), "+b"(stack)
                     : "D"(events), "S"(&event), "d"(1L), "r"(timeout)
                     : "rcx", "r11", "memory");
    REQUIRE(result == 1);
    return unused;
}

static void with_a_full_stack(void)
{
    process = getpid();
    zone = map_pages(2 * PAGE);
    REQUIRE(mprotect(zone, PAGE, PROT_NONE) == 0 && pipe(ends) == 0);
    const pthread_t thread = start_thread(wait_above_guard);
    await_waiter(SYS_epoll_wait);
    REQUIRE(!check_now()->has_failed && write(ends[1], "", 1) == 1);
    REQUIRE(pthread_join(thread, NULL) == 0);
}

static void hold_the_check(void)
{
    sem_post(&go);
    for (;;)
        pause();
}

/* No fork handler runs, and the child exits while it seems that a check has the lock. */
static void with_a_bare_clone(void)
{
    REQUIRE(sem_init(&go, 0, 0) == 0);
    intrude_at("MARKED", hold_the_check);
    connect_to_self();
    REQUIRE(sem_wait(&go) == 0);
    const int child = (int)syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0);
    if (child == 0)
        exit(0);
    /* It has no thread to wait for, so a wait for a lock would be for ever. */
    char text[256];
    for (; read_task_file(child, child, "stat", text, sizeof text) && strrchr(text, ')')[2] != 'Z';
         usleep(200))
        if (read_task_file(child, child, "syscall", text, sizeof text) &&
            strtol(text, NULL, 10) == SYS_futex)
            kill(child, SIGKILL);
    _exit(status_of(child));
}

const scenario live_corner_scenarios[] = {
    {NAMED(into_timer)},
    {NAMED(into_roots_pipe)},
    {NAMED(into_socket_stream)},
    {NAMED(into_datagram)},
    {NAMED(with_a_full_socket_pair)},
    {NAMED(beside_io_uring)},
    {NAMED(into_sealed_memory)},
    {NAMED(into_merged_mapping)},
    {NAMED(into_a_former_stack)},
    {NAMED(behind_a_resized_suspect)},
    {NAMED(among_many_mappings)},
    {NAMED(with_an_ignored_signal)},
    {NAMED(with_half_a_batch)},
    {NAMED(with_a_full_stack)},
    {NAMED(with_a_bare_clone)},
    {0},
};
