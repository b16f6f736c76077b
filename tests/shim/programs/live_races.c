/* Marking can miss a pointer that moves. Here the only pointer is disguised until marking is over,
 * which is the worst case of that, and then turns up in one place at the worst moment. Each
 * scenario prints what one check answers. With the argument "drop", the pointer never turns up. */
#include "live_races.h"

#include <fcntl.h>
#include <linux/userfaultfd.h>
#include <sched.h>
#include <semaphore.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

extern void lsan_ignore(const void *block) __asm__("__lsan_ignore_object") __attribute__((weak));

static volatile uintptr_t disguised;
static void *volatile global;
void *volatile *volatile place;
static int files[2];
static int process;
static sem_t go;

NOINLINE void hide(size_t bytes)
{
    disguised = ~(uintptr_t)opaque(malloc(bytes));
}

NOINLINE void *revealed(void)
{
    return strcmp(argument, "drop") == 0 ? NULL : (void *)~disguised;
}

void print_check(void)
{
    scrub();
    fputs(check_now()->text, stdout);
    fflush(stdout);
}

void race(const char *point, void (*act)(void))
{
    if (!disguised)
        hide(MARKER_BYTES);
    process = getpid();
    act_at(point, act);
    print_check();
    _exit(0);
}

void store(void)
{
    *place = revealed();
}

static void into_heap(void)
{
    place = malloc(64);
    race("SWEPT", store);
}

static void into_heap_after_marking(void)
{
    place = malloc(64);
    race("MARKED", store);
}

/* So many are hidden that the check sweeps once before it protects. */
static void behind_many_suspects(void)
{
    for (size_t i = 0; i < 50000; i++) {
        void **const link = malloc(sizeof *link);
        *link = i ? (void *)~disguised : NULL;
        disguised = ~(uintptr_t)opaque(link);
    }
    into_heap_after_marking();
}

static void into_global(void)
{
    place = &global;
    race("SWEPT", store);
}

static void into_stack(void)
{
    void *volatile local = NULL;
    place = &local;
    race("SWEPT", store);
}

static void store_in_new_block(void)
{
    place = malloc(3 * MIB);
    place[MIB / 8] = revealed();
    place = realloc((void *)(uintptr_t)place, 30 * MIB);
}

static void into_new_block(void)
{
    race("SWEPT", store_in_new_block);
}

static void store_in_new_mapping(void)
{
    place = (void *)map_pages(PAGE);
    store();
}

static void into_new_mapping(void)
{
    race("SWEPT", store_in_new_mapping);
}

static void move_and_store(void)
{
    place = mremap((void *)(uintptr_t)place, PAGE, PAGE, MREMAP_MAYMOVE | MREMAP_FIXED,
                   map_pages(PAGE));
    store();
}

static void into_moved_mapping(void)
{
    place = (void *)map_pages(PAGE);
    *place = NULL;
    race("SWEPT", move_and_store);
}

static void discard_and_store(void)
{
    REQUIRE(madvise((void *)(uintptr_t)place, PAGE, MADV_DONTNEED) == 0);
    store();
}

static void into_discarded_page(void)
{
    place = valloc(PAGE);
    race("SWEPT", discard_and_store);
}

static void store_and_protect(void)
{
    store();
    REQUIRE(mprotect((void *)(uintptr_t)place, PAGE, PROT_NONE) == 0);
}

static void into_protected_block(void)
{
    place = valloc(PAGE - 8);
    race("SWEPT", store_and_protect);
}

static void send_pointer(void)
{
    void *const pointer = revealed();
    REQUIRE(write(files[1], "", 1) == 1 && write(files[1], &pointer, 8) == 8);
}

static void store_by_read(void)
{
    send_pointer();
    REQUIRE(read(files[0], (char *)(uintptr_t)place + 7, 9) == 9);
}

static void into_heap_by_read(void)
{
    REQUIRE(pipe(files) == 0);
    place = malloc(64);
    race("SWEPT", store_by_read);
}

static void into_pipe(void)
{
    REQUIRE(pipe(files) == 0);
    race("SWEPT", send_pointer);
}

static void add_to_epoll(void)
{
    struct epoll_event entry = {EPOLLIN, {revealed()}};
    REQUIRE(epoll_ctl(epoll_create1(0), EPOLL_CTL_ADD, files[0], &entry) == 0);
}

static void into_epoll(void)
{
    REQUIRE(pipe(files) == 0);
    race("SWEPT", add_to_epoll);
}

/* They take some milliseconds to read. */
static void into_epoll_among_full_pipes(void)
{
    for (size_t i = 0; i < 4; i++)
        REQUIRE(pipe(files) == 0 && fcntl(files[1], F_SETPIPE_SZ, MIB) > 0 &&
                write(files[1], map_pages(MIB), MIB) == MIB);
    race("SWEPT", add_to_epoll);
}

static void store_by_write(void)
{
    void *const pointer = revealed();
    REQUIRE(pwrite(files[0], &pointer, sizeof pointer, 0) == sizeof pointer);
}

static void into_shared_file(void)
{
    files[0] = memfd_create("shared", 0);
    REQUIRE(ftruncate(files[0], PAGE) == 0);
    place = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, files[0], 0);
    *place = NULL;
    race("SWEPT", store_by_write);
}

/* For longer than the test lets a stop take. */
static void stall(void)
{
    usleep(11000);
}

static void stall_once(void)
{
    static bool has_stalled;
    if (!has_stalled)
        usleep(110000);
    has_stalled = true;
}

static void with_one_slow_stop(void)
{
    intrude_at("IN_LAST_STOP", stall_once);
    into_heap();
}

static void with_slow_stops(void)
{
    intrude_at("IN_LAST_STOP", stall);
    argument = "drop";
    into_heap();
}

static void with_slow_stops_in_a_large_heap(void)
{
    free(opaque(malloc(3072 * MIB)));
    with_slow_stops();
}

static void store_unforked(char *page, int advice)
{
    REQUIRE(madvise(page, PAGE, advice) == 0);
    place = (void *)page;
    race("SWEPT", store);
}

static void into_wiped_mapping(void)
{
    store_unforked(map_pages(PAGE), MADV_WIPEONFORK);
}

static void into_unforked_block(void)
{
    store_unforked(valloc(PAGE - 8), MADV_DONTFORK);
}

/* The program protects the page for its own ends, which makes it look unwritten. */
static void store_under_own_protection(void)
{
    store_in_new_mapping();
    const int tracker = (int)syscall(SYS_userfaultfd, UFFD_USER_MODE_ONLY);
    const struct uffdio_range page = {(uintptr_t)place, PAGE};
    if (tracker < 0)
        return;
    REQUIRE(ioctl(tracker, UFFDIO_API, &(struct uffdio_api){UFFD_API, 1 << 15, 0}) == 0);
    REQUIRE(ioctl(tracker, UFFDIO_REGISTER,
                  &(struct uffdio_register){page, UFFDIO_REGISTER_MODE_WP, 0}) == 0);
    REQUIRE(ioctl(tracker, UFFDIO_WRITEPROTECT,
                  &(struct uffdio_writeprotect){page, UFFDIO_WRITEPROTECT_MODE_WP}) == 0);
}

static void into_programs_own_tracking(void)
{
    race("SWEPT", store_under_own_protection);
}

static int hold_in_register(void *unused)
{
    (void)unused;
    const bool drops = strcmp(argument, "drop") == 0;
    register uintptr_t held __asm__("r12") = drops ? 0 : disguised;
    /* Says that it is there, and then pauses for ever, with the pointer nowhere else. */
    __asm__ volatile("not %0; movl $1, %1; 1: mov $34, %%eax; syscall; jmp 1b"
                     : "+r"(held), "=m"(files[0])
                     :
                     : "rax", "rcx", "r11");
    return 0;
}

/* pthread_create would wait for a lock that the check holds while it lists the threads. */
static void start_holder(void)
{
    const int as_thread = CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SIGHAND | CLONE_THREAD;
    REQUIRE(clone(hold_in_register, map_pages(4 * PAGE) + 4 * PAGE, as_thread, NULL) > 0);
    while (!*(volatile int *)&files[0])
        usleep(100);
}

static void into_register(void)
{
    race("SWEPT", start_holder);
}

static void start_holder_once_listed(void)
{
    act_at("THREADS_LISTED", start_holder);
}

static void into_newest_thread(void)
{
    race("SWEPT", start_holder_once_listed);
}

/* The pointer lies in what was the dead part of a page of stack, and the thread sleeps below. */
static NOINLINE void hold_below(void)
{
    void *volatile frame[3 * PAGE / 8];
    frame[3 * PAGE / 8 - 128] = revealed();
    opaque((void *)(uintptr_t)frame);
    scrub();
    announce_and_block();
}

static void *wait_in_mid_page(void *unused)
{
    const uintptr_t here = (uintptr_t)__builtin_frame_address(0);
    opaque(__builtin_alloca(here % PAGE + 512));
    announce();
    REQUIRE(sem_wait(&go) == 0);
    hold_below();
    return unused;
}

static void send_below(void)
{
    sem_post(&go);
    await_announcement();
}

static void into_dead_stack(void)
{
    REQUIRE(sem_init(&go, 0, 0) == 0);
    start_thread(wait_in_mid_page);
    await_announcement();
    race("REGISTERED", send_below);
}

NOINLINE void hide_a_parent(void)
{
    /* Large, so that nothing else writes to its pages. */
    void **const parent = malloc(20000);
    *parent = malloc(MARKER_BYTES);
    disguised = ~(uintptr_t)opaque(parent);
}

static void behind_a_suspect(void)
{
    hide_a_parent();
    into_global();
}

static void ignore(void)
{
    if (revealed())
        lsan_ignore(revealed());
}

static void behind_an_ignored_suspect(void)
{
    hide_a_parent();
    race("SWEPT", ignore);
}

static void grow_and_keep_the_end(void)
{
    char *const grown = revealed() ? realloc(revealed(), 5 * MIB) : NULL;
    global = grown ? grown + 5 * MIB - 1 : NULL;
}

/* This leaves it room to grow. */
static void shrink(void)
{
    free(opaque(malloc(1)));
    disguised = ~(uintptr_t)realloc((void *)~disguised, MIB);
}

static void past_a_suspects_old_end(void)
{
    hide(6 * MIB);
    act_at("MARKED", shrink);
    race("SWEPT", grow_and_keep_the_end);
}

static void free_and_replace(void)
{
    if (!revealed())
        return;
    free(revealed());
    place = malloc(MARKER_BYTES);
    *place = malloc(MARKER_BYTES);
}

static void in_a_suspects_place(void)
{
    race("SWEPT", free_and_replace);
}

static void die(void)
{
    kill(getpid(), SIGKILL);
}

static void with_a_killed_snapshot(void)
{
    intrude_at("IN_SNAPSHOT", die);
    into_global();
}

/* The check at exit must find the program as it was. */
static void with_a_killed_helper(void)
{
    place = &global;
    hide(MARKER_BYTES);
    intrude_at("FLAGGED", die);
    REQUIRE(check_now()->has_failed);
    store();
    scrub();
    exit(0);
}

static _Atomic int leaver;

static void *leave(void *unused)
{
    REQUIRE(sem_wait(&go) == 0);
    store();
    leaver = gettid();
    exit(0);
    return unused;
}

static void have_it_leave(void)
{
    sem_post(&go);
    while (!leaver || await_sleep(process, leaver, (uint64_t[6]){0}) != SYS_futex)
        usleep(100);
}

static void with_exit(void)
{
    REQUIRE(sem_init(&go, 0, 0) == 0);
    place = &global;
    process = getpid();
    hide(MARKER_BYTES);
    lose(1000);
    scrub();
    start_thread(leave);
    intrude_at("FLAGGED", have_it_leave);
    connect_to_self();
    for (;;)
        pause();
}

static void let_it_fork(void)
{
    if (getppid() != process)
        return;
    sem_post(&go);
    for (;;)
        pause();
}

/* The child has the flags of a check that is not its own. */
static void with_fork(void)
{
    REQUIRE(sem_init(&go, 0, 0) == 0);
    place = &global;
    hide(MARKER_BYTES);
    scrub();
    process = getpid();
    intrude_at("FLAGGED", let_it_fork);
    connect_to_self();
    REQUIRE(sem_wait(&go) == 0);
    store();
    const int child = fork();
    if (child == 0)
        print_check();
    _exit(child ? status_of(child) : 0);
}

static void outlive(void)
{
    dprintf(open("helper", O_WRONLY | O_CREAT, 0666), "%d\n", getpid());
    sem_post(&go);
    while (getppid() == process)
        usleep(1000);
    usleep(1000);
    creat("outlived", 0666);
    _exit(0);
}

static void with_sudden_exit(void)
{
    REQUIRE(sem_init(&go, 0, 0) == 0);
    process = getpid();
    intrude_at("MARKED", outlive);
    connect_to_self();
    REQUIRE(sem_wait(&go) == 0);
    if (strcmp(argument, "exec") == 0)
        execl("/bin/true", "true", NULL);
    _exit(0);
}

const scenario live_race_scenarios[] = {
    {NAMED(into_heap)},
    {NAMED(into_heap_after_marking)},
    {NAMED(into_global)},
    {NAMED(into_stack)},
    {NAMED(into_new_block)},
    {NAMED(into_new_mapping)},
    {NAMED(into_moved_mapping)},
    {NAMED(into_discarded_page)},
    {NAMED(into_protected_block)},
    {NAMED(into_heap_by_read)},
    {NAMED(into_pipe)},
    {NAMED(into_epoll)},
    {NAMED(into_epoll_among_full_pipes)},
    {NAMED(into_shared_file)},
    {NAMED(into_wiped_mapping)},
    {NAMED(into_unforked_block)},
    {NAMED(into_programs_own_tracking)},
    {NAMED(into_register)},
    {NAMED(into_newest_thread)},
    {NAMED(into_dead_stack)},
    {NAMED(behind_a_suspect)},
    {NAMED(behind_many_suspects)},
    {NAMED(behind_an_ignored_suspect)},
    {NAMED(past_a_suspects_old_end)},
    {NAMED(in_a_suspects_place)},
    {NAMED(with_a_killed_snapshot)},
    {NAMED(with_a_killed_helper)},
    {NAMED(with_one_slow_stop)},
    {NAMED(with_slow_stops)},
    {NAMED(with_slow_stops_in_a_large_heap)},
    {NAMED(with_exit)},
    {NAMED(with_fork)},
    {NAMED(with_sudden_exit)},
    {0},
};
