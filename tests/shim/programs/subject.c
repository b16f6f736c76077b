#include "subject.h"

#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

const char *argument = "";
char **later_arguments;
static sem_t announcements;

void fail(const char *file, int line, const char *condition)
{
    fprintf(stderr, "%s:%d: failed: %s\n", file, line, condition);
    _exit(99);
}

NOINLINE void *opaque(void *pointer)
{
    __asm__ volatile("" : "+r"(pointer) : : "memory");
    return pointer;
}

NOINLINE void *held_block(size_t bytes)
{
    const bool drops = strcmp(argument, "drop") == 0;
    void *const block = opaque(malloc(bytes));
    REQUIRE(block);
    return drops ? NULL : block;
}

NOINLINE void lose(size_t bytes)
{
    REQUIRE(opaque(malloc(bytes)));
}

NOINLINE void scrub(void)
{
    volatile char dead[8192];
    for (size_t i = 0; i < sizeof dead; i++)
        dead[i] = 0;
    __asm__ volatile(".irp r, rax, rcx, rdx, rsi, rdi, r8, r9, r10, r11; xor %%\\r, %%\\r; .endr"
                     :
                     :
                     : "rax", "rcx", "rdx", "rsi", "rdi", "r8", "r9", "r10", "r11", "cc");
    __asm__ volatile(".irp n, 0, 1, 2, 3, 4, 5, 6, 7; pxor %%xmm\\n, %%xmm\\n; .endr"
                     :
                     :
                     : "xmm0", "xmm1", "xmm2", "xmm3", "xmm4", "xmm5", "xmm6", "xmm7");
}

NOINLINE void litter_stack(void)
{
    void *volatile copies[2048];
    copies[0] = malloc(MARKER_BYTES);
    for (size_t i = 1; i < sizeof copies / sizeof *copies; i++)
        copies[i] = copies[0];
}

char *map_pages(size_t bytes)
{
    char *const pages = mmap(NULL, bytes, PROT_READ | PROT_WRITE,
                             MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    REQUIRE(pages != MAP_FAILED);
    return pages;
}

pthread_t start_thread(void *(*function)(void *))
{
    pthread_t thread;
    REQUIRE(pthread_create(&thread, NULL, function, NULL) == 0);
    return thread;
}

void announce(void)
{
    sem_post(&announcements);
}

void announce_and_block(void)
{
    announce();
    for (;;)
        pause();
}

void await_announcement(void)
{
    REQUIRE(sem_wait(&announcements) == 0);
}

int status_of(int pid)
{
    int status;
    REQUIRE(pid > 0 && waitpid(pid, &status, 0) == pid && WIFEXITED(status));
    return WEXITSTATUS(status);
}

int main(int argc, char **argv)
{
    static const scenario *const lists[] = {
        held_scenarios,      hidden_scenarios,      hostile_scenarios,     malloc_scenarios,
        report_scenarios,    live_call_scenarios,   live_corner_scenarios, live_door_scenarios,
        live_race_scenarios, live_server_scenarios, live_torture_scenarios};
    REQUIRE(argc >= 2 && sem_init(&announcements, 0, 0) == 0);
    argument = argc > 2 ? argv[2] : "";
    later_arguments = argv + (argc > 2 ? 3 : 2);
    for (size_t i = 0; i < sizeof lists / sizeof *lists; i++) {
        for (const scenario *each = lists[i]; each->name; each++) {
            if (strcmp(each->name, argv[1]) == 0) {
                each->run();
                return 0;
            }
        }
    }
    fail(__FILE__, __LINE__, "there is such a scenario");
}
