/* Programs that run for a while. `serve` takes one-word commands on stdin, and echoes each when it
 * has been carried out. */
#include "live.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <linux/userfaultfd.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define NOBODY 65534

static void *volatile cache;
static void *volatile steady;
static void *volatile found_again;
static volatile uintptr_t last_lost;
static volatile sig_atomic_t signal_count;

static NOINLINE void lose_one(void)
{
    last_lost = ~(uintptr_t)opaque(malloc(MARKER_BYTES));
}

static NOINLINE void lose_a_chain(void)
{
    void **const head = opaque(malloc(1000));
    *head = malloc(200);
    opaque(head);
}

static NOINLINE void add_to_cache(void)
{
    void **const entry = malloc(5000);
    *entry = cache;
    cache = entry;
    free(steady);
    steady = malloc(9000);
}

static void find_again(void)
{
    found_again = (void *)~last_lost;
}

static void become_nobody(void)
{
    REQUIRE(setgid(NOBODY) == 0 && setuid(NOBODY) == 0);
}

static void use_userfaultfd(void)
{
    REQUIRE(syscall(SYS_userfaultfd, UFFD_USER_MODE_ONLY) >= 0);
}

static void become_daemon(void)
{
    const int child = fork();
    if (child)
        _exit(0);
    printf("%d ", getpid());
}

static void count_signal(int number)
{
    (void)number;
    signal_count++;
}

static size_t count_entries(const char *path)
{
    DIR *const folder = opendir(path);
    size_t count = 0;
    REQUIRE(folder);
    while (readdir(folder))
        count++;
    closedir(folder);
    return count - 2;
}

static void print_threads(void)
{
    printf("%zu ", count_entries("/proc/self/task"));
}

static void print_descriptors(void)
{
    printf("%zu ", count_entries("/proc/self/fd"));
}

static void close_the_rest(void)
{
    REQUIRE(close_range(3, UINT32_MAX, 0) == 0);
    for (int fd = 3; fd < 20; fd++)
        REQUIRE(open("mine", O_WRONLY | O_CREAT, 0666) == fd);
}

static void require_no_signal_or_child(void)
{
    REQUIRE(signal_count == 0 && waitpid(-1, NULL, WNOHANG) < 0 && errno == ECHILD);
}

/* Only this thread has blocked it, so any other would be given it. */
static void keep_a_signal(void)
{
    sigset_t one;
    sigemptyset(&one);
    sigaddset(&one, SIGUSR1);
    sigprocmask(SIG_BLOCK, &one, NULL);
    kill(getpid(), SIGUSR1);
    check_now();
    REQUIRE(signal_count == 0 && sigtimedwait(&one, NULL, &(struct timespec){0}) == SIGUSR1);
}

static void leave_at_once(void)
{
    _exit(0);
}

static void end_first_thread(void)
{
    printf("unflushed");
    pthread_exit(NULL);
}

static void serve(void)
{
    static const scenario commands[] = {
        {NAMED(lose_one)},       {NAMED(lose_a_chain)},     {NAMED(add_to_cache)},
        {NAMED(find_again)},     {NAMED(become_nobody)},    {NAMED(use_userfaultfd)},
        {NAMED(become_daemon)},  {NAMED(print_threads)},    {NAMED(print_descriptors)},
        {NAMED(close_the_rest)}, {NAMED(keep_a_signal)},    {NAMED(require_no_signal_or_child)},
        {NAMED(leave_at_once)},  {NAMED(end_first_thread)}, {0},
    };
    const int events = epoll_create1(0);
    const int input = 100;
    REQUIRE(dup2(events, input) == input && close(events) == 0);
    REQUIRE(epoll_ctl(input, EPOLL_CTL_ADD, STDIN_FILENO, &(struct epoll_event){EPOLLIN, {0}}) ==
            0);
    for (int number = 1; number < SIGRTMIN; number++)
        if (number != SIGSEGV && number != SIGTERM)
            signal(number, count_signal);
    for (char line[64] = "ready\n";;) {
        scrub();
        REQUIRE(fputs(line, stdout) >= 0 && fflush(stdout) == 0);
        REQUIRE(epoll_wait(input, &(struct epoll_event){0}, 1, 1000000) == 1 || errno == EBADF);
        if (!fgets(line, sizeof line, stdin))
            return;
        const scenario *command = commands;
        while (command->name && strncmp(command->name, line, strlen(line) - 1) != 0)
            command++;
        REQUIRE(command->name);
        command->run();
    }
}

/* `refusing userfaultfd|pagemap_scan PROGRAM...`: as Docker does, or an old kernel. */
static void refusing(void)
{
    enum {
        PAGEMAP_SCAN = _IOC(_IOC_READ | _IOC_WRITE, 'f', 16, 96) & INT32_MAX
    };
    const bool is_old = strcmp(argument, "pagemap_scan") == 0;
    struct sock_filter steps[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_userfaultfd, 5, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_pidfd_getfd, 4, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, is_old ? SYS_ioctl : UINT32_MAX, 0, 4),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args[1])),
        BPF_STMT(BPF_ALU | BPF_AND | BPF_K, INT32_MAX),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, PAGEMAP_SCAN, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    const struct sock_fprog filter = {sizeof steps / sizeof *steps, steps};
    REQUIRE(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
            prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) == 0);
    execvp(later_arguments[0], later_arguments);
    fail(__FILE__, __LINE__, "it can be run");
}

/* Exits with 0 if the kernel has what write tracking needs. */
static void probe_tracking(void)
{
    const int fd = (int)syscall(SYS_userfaultfd, UFFD_USER_MODE_ONLY);
    exit(ioctl(fd, UFFDIO_API, &(struct uffdio_api){UFFD_API, 1 << 15, 0}) != 0);
}

const scenario live_server_scenarios[] = {
    {NAMED(serve)},
    {NAMED(refusing)},
    {NAMED(probe_tracking)},
    {0},
};
