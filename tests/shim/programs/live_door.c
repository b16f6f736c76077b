/* `busy WHERE`: a thread does one thing until a line comes on stdin, or for ever, while a test asks
 * for checks from outside. The process has lost one block, and has no other thread. */
#include "live.h"

#include <errno.h>
#include <fcntl.h>
#include <link.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/select.h>
#include <time.h>
#include <unistd.h>

#define WAIT_MS 1000000

static volatile sig_atomic_t is_over;

static void end(int number)
{
    (void)number;
    is_over = true;
}

static void say_ready(void)
{
    scrub();
    REQUIRE(write(STDOUT_FILENO, "ready\n", 6) == 6);
}

static void in_own_code(void)
{
    uint64_t changed;
    say_ready();
    errno = EDOM;
    /* The red zone, a scratch register, a vector register and the direction flag. */
    __asm__ volatile("movq $77, -128(%%rsp); mov $77, %%r11d; movq %%r11, %%xmm0; std;"
                     "1: cmpl $0, %1; je 1b;"
                     "movq %%xmm0, %0; sub -128(%%rsp), %0; sub $77, %%r11; or %%r11, %0;"
                     "pushf; pop %%r11; cld; not %%r11; and $0x400, %%r11; or %%r11, %0"
                     : "=&r"(changed)
                     : "m"(is_over)
                     : "r11", "xmm0", "cc", "memory");
    REQUIRE(!changed && errno == EDOM);
}

static void in_malloc(void)
{
    say_ready();
    for (size_t i = 0; !is_over; i++) {
        free(opaque(malloc((size_t)64 << i % 12)));
        for (volatile size_t left = 10000; left; left--)
            continue;
    }
}

static void in_read(void)
{
    say_ready();
    REQUIRE(read(STDIN_FILENO, &(char){0}, 1) == 1);
}

static void in_nanosleep(void)
{
    say_ready();
    REQUIRE(nanosleep(&(struct timespec){WAIT_MS / 1000, 0}, NULL) < 0 && is_over);
}

static void in_pselect(void)
{
    sigset_t before;
    sigset_t after;
    sigemptyset(&after);
    sigaddset(&after, SIGIO);
    sigprocmask(SIG_BLOCK, &after, &before);
    say_ready();
    REQUIRE(pselect(0, NULL, NULL, NULL, NULL, &before) < 0 && is_over);
    REQUIRE(sigprocmask(SIG_SETMASK, &before, &after) == 0 && sigismember(&after, SIGIO));
}

static void in_epoll_wait(void)
{
    const int events = epoll_create1(0);
    say_ready();
    REQUIRE(epoll_wait(events, &(struct epoll_event){0}, 1, WAIT_MS) < 0 && is_over);
}

static void spin(int unused)
{
    (void)unused;
    say_ready();
    while (!is_over)
        continue;
}

static void in_a_handler(void)
{
    signal(SIGUSR1, spin);
    raise(SIGUSR1);
}

static int spin_for_object(struct dl_phdr_info *object, size_t size, void *unused)
{
    (void)object, (void)size, (void)unused;
    spin(0);
    return 1;
}

static void in_a_callback(void)
{
    dl_iterate_phdr(spin_for_object, NULL);
}

static void leave(int unused)
{
    (void)unused;
    _exit(0);
}

static void in_a_lock(void)
{
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    signal(SIGIO, leave);
    pthread_mutex_lock(&lock);
    say_ready();
    pthread_mutex_lock(&lock);
}

/* The asker is gone by the time the thread has done its errand. */
static void kill_asker(void)
{
    static char status[4096];
    const int fd = open("/proc/self/status", O_RDONLY);
    REQUIRE(read(fd, status, sizeof status - 1) > 0 && close(fd) == 0);
    const int tracer = (int)strtol(strstr(status, "TracerPid:") + strlen("TracerPid:"), NULL, 10);
    REQUIRE(tracer > 0 && kill(tracer, SIGKILL) == 0);
}

static void busy(void)
{
    static const scenario places[] = {
        {NAMED(in_own_code)},   {NAMED(in_malloc)},
        {NAMED(in_read)},       {NAMED(in_nanosleep)},
        {NAMED(in_pselect)},    {NAMED(in_epoll_wait)},
        {NAMED(in_a_handler)},  {NAMED(in_a_lock)},
        {NAMED(in_a_callback)}, {0},
    };
    const scenario *place = places;
    while (place->name && strcmp(place->name, argument) != 0)
        place++;
    REQUIRE(place->name);
    if (getenv("KILL_ASKER"))
        intrude_at("VISITED", kill_asker);
    lose(MARKER_BYTES);
    signal(SIGIO, end);
    REQUIRE(fcntl(STDIN_FILENO, F_SETOWN, getpid()) == 0 &&
            fcntl(STDIN_FILENO, F_SETFL, O_ASYNC) == 0);
    place->run();
    sigset_t blocked;
    REQUIRE(sigprocmask(SIG_BLOCK, NULL, &blocked) == 0 && !sigismember(&blocked, SIGUSR2));
}

const scenario live_door_scenarios[] = {
    {NAMED(busy)},
    {0},
};
