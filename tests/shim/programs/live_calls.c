/* System calls that are under way while checks stop their threads. */
#include "live.h"

#include <errno.h>
#include <linux/aio_abi.h>
#include <linux/io_uring.h>
#include <poll.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/select.h>
#include <sys/sem.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/un.h>
#include <unistd.h>

#define WAIT_MS 250
#define WAIT_NS (WAIT_MS * 1000000L)
#define LONG_WAIT_MS 1000000
#define TRANSFER_BYTES ((size_t)2 << 20)

/* Each returns whether its call timed out as it should, or is not to be had here. */
typedef bool timed_wait(void);

static const struct timespec wait_time = {0, WAIT_NS};
static _Atomic int sleeper;
static _Atomic size_t finished_count;

static bool is_absent(void)
{
    const bool absent = errno == ENOSYS || errno == EPERM;
    return absent && nanosleep(&wait_time, NULL) == 0;
}

static bool in_epoll_wait(void)
{
    return epoll_wait(epoll_create1(0), &(struct epoll_event){0}, 1, WAIT_MS) == 0;
}

static bool in_epoll_pwait2(void)
{
    sigset_t none;
    sigemptyset(&none);
    return epoll_pwait2(epoll_create1(0), &(struct epoll_event){0}, 1, &wait_time, &none) == 0 ||
           is_absent();
}

static bool in_poll(void)
{
    return poll(NULL, 0, WAIT_MS) == 0;
}

static bool in_select(void)
{
    return select(0, NULL, NULL, NULL, &(struct timeval){0, WAIT_MS * 1000L}) == 0;
}

static bool in_nanosleep(void)
{
    return nanosleep(&wait_time, NULL) == 0;
}

static bool in_sigtimedwait(void)
{
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, NULL);
    return sigtimedwait(&all, NULL, &wait_time) < 0 && errno == EAGAIN;
}

static bool in_semtimedop(void)
{
    const int set = semget(IPC_PRIVATE, 1, 0600);
    if (set < 0)
        return is_absent();
    const bool timed_out =
        semtimedop(set, &(struct sembuf){0, -1, 0}, 1, &wait_time) < 0 && errno == EAGAIN;
    semctl(set, 0, IPC_RMID);
    return timed_out;
}

static bool wait_for_aio(long number)
{
    aio_context_t context = 0;
    if (syscall(SYS_io_setup, 1, &context) != 0)
        return is_absent();
    return syscall(number, context, 1L, 1L, &(struct io_event){0}, &wait_time, NULL) == 0;
}

static bool in_io_getevents(void)
{
    return wait_for_aio(SYS_io_getevents);
}

static bool in_io_pgetevents(void)
{
    return wait_for_aio(SYS_io_pgetevents) || is_absent();
}

static bool in_io_uring_enter(void)
{
    const long ring = syscall(SYS_io_uring_setup, 1, &(struct io_uring_params){0});
    const struct io_uring_getevents_arg timeout = {.ts = (uintptr_t)&wait_time};
    if (ring < 0)
        return is_absent();
    return syscall(SYS_io_uring_enter, ring, 0, 1, IORING_ENTER_GETEVENTS | IORING_ENTER_EXT_ARG,
                   &timeout, sizeof timeout) < 0 &&
           errno == ETIME;
}

static int with_timeout(int fd, int option)
{
    const struct timeval limit = {0, WAIT_MS * 1000L};
    REQUIRE(setsockopt(fd, SOL_SOCKET, option, &limit, sizeof limit) == 0);
    return fd;
}

static int lone_socket(void)
{
    int ends[2];
    REQUIRE(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0);
    return ends[0];
}

static bool in_recv(void)
{
    return recv(with_timeout(lone_socket(), SO_RCVTIMEO), &(char){0}, 1, 0) < 0 && errno == EAGAIN;
}

static bool in_send(void)
{
    static const char filler[4096];
    const int fd = with_timeout(lone_socket(), SO_SNDTIMEO);
    while (send(fd, filler, sizeof filler, MSG_DONTWAIT) > 0)
        continue;
    return write(fd, filler, 1) < 0 && errno == EAGAIN;
}

static bool in_accept(void)
{
    const int fd = with_timeout(socket(AF_UNIX, SOCK_STREAM, 0), SO_RCVTIMEO);
    REQUIRE(bind(fd, &(struct sockaddr){AF_UNIX, ""}, sizeof(sa_family_t)) == 0 &&
            listen(fd, 1) == 0);
    return accept(fd, NULL, NULL) < 0 && errno == EAGAIN;
}

static const struct timed_case {
    const char *name;
    timed_wait *wait;
} timed_cases[] = {
    {NAMED(in_epoll_wait)},     {NAMED(in_epoll_pwait2)}, {NAMED(in_poll)},
    {NAMED(in_select)},         {NAMED(in_nanosleep)},    {NAMED(in_sigtimedwait)},
    {NAMED(in_semtimedop)},     {NAMED(in_io_getevents)}, {NAMED(in_io_pgetevents)},
    {NAMED(in_io_uring_enter)}, {NAMED(in_recv)},         {NAMED(in_send)},
    {NAMED(in_accept)},
};

static void *sit_out(void *unused)
{
    static _Atomic size_t next;
    const struct timed_case *const own = &timed_cases[next++];
    const uint64_t start_ms = now_ms();
    if (!own->wait())
        fail(own->name, errno, "it times out");
    /* A socket's own timeout is in ticks, and may end up to one early. */
    if (now_ms() - start_ms < WAIT_MS - 10)
        fail(own->name, (int)(now_ms() - start_ms), "it lasts for its whole timeout");
    finished_count++;
    return unused;
}

/* If a stop began a timeout afresh, this would never end. */
static void timeouts(void)
{
    const size_t count = sizeof timed_cases / sizeof *timed_cases;
    for (size_t i = 0; i < count; i++)
        start_thread(sit_out);
    for (; finished_count < count; usleep(20000))
        REQUIRE(!check_now()->has_failed);
}

static long await_sleeper(uint64_t *arguments)
{
    while (!sleeper)
        usleep(100);
    return await_sleep(getpid(), sleeper, arguments);
}

static void note_cancellation(void *unused)
{
    (void)unused;
    finished_count++;
}

static void *wait_long(void *unused)
{
    const int fd = epoll_create1(0);
    pthread_cleanup_push(note_cancellation, NULL);
    sleeper = gettid();
    REQUIRE(epoll_wait(fd, &(struct epoll_event){0}, 1, LONG_WAIT_MS) < 0 && errno == EINTR);
    REQUIRE(strcmp(argument, "signal") == 0);
    pthread_cleanup_pop(0);
    return unused;
}

static void take_signal(int number)
{
    (void)number;
}

/* The kernel shows what the call is now waiting for. */
static void remaining_timeout(void)
{
    uint64_t arguments[6];
    const uint64_t start_ms = now_ms();
    const pthread_t thread = start_thread(wait_long);
    while (await_sleeper(arguments) != SYS_epoll_wait)
        continue;
    usleep(WAIT_MS * 1000);
    for (size_t i = 0; i < 2; i++) {
        REQUIRE(!check_now()->has_failed && await_sleeper(arguments) == SYS_epoll_wait);
        const uint64_t spent_ms = LONG_WAIT_MS - (uint32_t)arguments[3];
        REQUIRE(spent_ms >= WAIT_MS / 2 && spent_ms <= now_ms() - start_ms + 1);
    }
    const bool by_signal = strcmp(argument, "signal") == 0;
    signal(SIGUSR1, take_signal);
    REQUIRE((by_signal ? pthread_kill(thread, SIGUSR1) : pthread_cancel(thread)) == 0);
    REQUIRE(pthread_join(thread, NULL) == 0 && finished_count == !by_signal);
}

static int ends[2];
static unsigned char *sent;
static unsigned char *received;

/* The program may count on a system call to leave its other registers alone. */
static void *write_in_place(void *unused)
{
    register uint64_t spare __asm__("r9") = 99;
    register double vector __asm__("xmm0") = 0.5;
    long result = SYS_write;
    long fd = ends[1];
    const unsigned char *start = sent;
    size_t bytes = TRANSFER_BYTES;
    __asm__ volatile("syscall"
                     : "+a"(result), "+D"(fd), "+S"(start), "+d"(bytes), "+r"(spare), "+x"(vector)
                     :
                     : "rcx", "r11", "memory");
    REQUIRE(spare == 99 && vector == 0.5 && fd == ends[1] && start == sent);
    REQUIRE(bytes == TRANSFER_BYTES && result == TRANSFER_BYTES);
    return unused;
}

static void *transfer(void *unused)
{
    struct iovec pieces[] = {{sent, 1000},
                             {sent, 0},
                             {sent + 1000, TRANSFER_BYTES / 2},
                             {sent + 1000 + TRANSFER_BYTES / 2, TRANSFER_BYTES / 2 - 1000}};
    sleeper = gettid();
    if (strcmp(argument, "write") == 0)
        return write_in_place(unused);
    const ssize_t moved =
        strcmp(argument, "writev") == 0 ? writev(ends[1], pieces, 4)
        : strcmp(argument, "sendmsg") == 0
            ? sendmsg(ends[1], &(struct msghdr){.msg_iov = pieces, .msg_iovlen = 4}, MSG_NOSIGNAL)
            : recv(ends[0], received, TRANSFER_BYTES, MSG_WAITALL);
    REQUIRE(moved == TRANSFER_BYTES);
    return unused;
}

/* The other end takes a quarter at a time, with a check before each. */
static void long_transfer(void)
{
    const bool receives = strcmp(argument, "recv") == 0;
    sent = (unsigned char *)map_pages(TRANSFER_BYTES);
    received = (unsigned char *)map_pages(TRANSFER_BYTES);
    for (size_t i = 0; i < TRANSFER_BYTES; i++)
        sent[i] = (unsigned char)(i % 251);
    REQUIRE((argument[0] == 'w' ? pipe(ends) : socketpair(AF_UNIX, SOCK_STREAM, 0, ends)) == 0);
    const pthread_t thread = start_thread(transfer);
    for (size_t done = 0; done < TRANSFER_BYTES;) {
        await_sleeper((uint64_t[6]){0});
        REQUIRE(!check_now()->has_failed);
        for (const size_t goal = done + TRANSFER_BYTES / 4; done < goal;) {
            const ssize_t moved = receives ? write(ends[1], sent + done, goal - done)
                                           : read(ends[0], received + done, goal - done);
            REQUIRE(moved > 0);
            done += (size_t)moved;
        }
    }
    REQUIRE(pthread_join(thread, NULL) == 0 && memcmp(sent, received, TRANSFER_BYTES) == 0);
}

const scenario live_call_scenarios[] = {
    {NAMED(timeouts)},
    {NAMED(remaining_timeout)},
    {NAMED(long_transfer)},
    {0},
};
