/* Each does something that troubles leak checkers, and loses one block of MARKER_BYTES. */
#include "subject.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <link.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

static void *volatile kept[4];

static void protect_with_pointer(size_t slot, size_t bytes, size_t page)
{
    char *const block = kept[slot] = aligned_alloc(PAGE, bytes);
    *(void **)opaque(block + page * PAGE) = malloc(10);
    REQUIRE(mprotect(block + page * PAGE, PAGE, PROT_NONE) == 0);
}

static void unreadable_block(void)
{
    protect_with_pointer(0, 100, 0);
    protect_with_pointer(1, 2 * PAGE, 1);
    protect_with_pointer(2, 100 * PAGE, 50);
    char *const holed = kept[3] = aligned_alloc(PAGE, 8 * PAGE);
    *(void **)opaque(holed + 2 * PAGE) = malloc(10);
    REQUIRE(munmap(holed + PAGE, PAGE) == 0);
    lose(MARKER_BYTES);
}

/* Reading past the end of a mapped file raises SIGBUS. */
static void unreadable_mapping(void)
{
    for (int shared = 0; shared < 2; shared++) {
        const int fd = memfd_create("short", 0);
        REQUIRE(ftruncate(fd, PAGE) == 0);
        void **const pages =
            mmap(NULL, 8 * PAGE, PROT_READ | PROT_WRITE, shared ? MAP_SHARED : MAP_PRIVATE, fd, 0);
        REQUIRE(pages != MAP_FAILED);
        *pages = malloc(10);
    }
    REQUIRE(mmap(NULL, (size_t)1 << 44, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) !=
            MAP_FAILED);
    lose(MARKER_BYTES);
}

static void *block_every_signal(void *unused)
{
    (void)unused;
    /* pthread_sigmask would spare glibc's own signals. */
    const uint64_t all = UINT64_MAX;
    REQUIRE(syscall(SYS_rt_sigprocmask, SIG_SETMASK, &all, NULL, sizeof all) == 0);
    void *volatile local = malloc(10);
    (void)local;
    announce_and_block();
}

static void blocked_signals(void)
{
    start_thread(block_every_signal);
    await_announcement();
    lose(MARKER_BYTES);
}

static void closed_stderr(void)
{
    lose(MARKER_BYTES);
    fclose(stderr);
}

static void reused_stderr(void)
{
    close(STDERR_FILENO);
    REQUIRE(open(argument, O_WRONLY | O_CREAT, 0600) == STDERR_FILENO);
    lose(MARKER_BYTES);
}

static NOINLINE void lose_from_odd_frame(size_t bytes)
{
    opaque(__builtin_alloca(bytes));
    lose(bytes);
    opaque(NULL);
}

/* Every descriptor becomes the program's file, and the table is full. */
static void reused_descriptors(void)
{
    struct rlimit files;
    REQUIRE(getrlimit(RLIMIT_NOFILE, &files) == 0);
    files.rlim_cur = files.rlim_max = files.rlim_max < 1024 ? files.rlim_max : 1024;
    REQUIRE(setrlimit(RLIMIT_NOFILE, &files) == 0);
    closefrom(0);
    REQUIRE(open(argument, O_RDWR) == 0);
    while (dup(0) >= 0)
        continue;
    lose_from_odd_frame(MARKER_BYTES);
    for (int fd = 0; fd < (int)files.rlim_cur; fd++)
        REQUIRE(lseek(fd, 0, SEEK_CUR) == 0);
}

static void list_descriptors(void)
{
    lose_from_odd_frame(MARKER_BYTES);
    for (int fd = 0; fd < 64; fd++)
        if (fcntl(fd, F_GETFD) >= 0)
            printf("%d\n", fd);
}

static void changed_folder(void)
{
    REQUIRE(chdir("/") == 0);
    clearenv();
    lose(MARKER_BYTES);
}

/* The daemon ends only once someone has opened the named pipe, if one is given. */
static void daemonized(void)
{
    REQUIRE(daemon(0, 0) == 0);
    REQUIRE(!*argument || open(argument, O_WRONLY) >= 0);
    lose(MARKER_BYTES);
}

static void changed_user(void)
{
    start_thread(block_every_signal);
    await_announcement();
    REQUIRE(prctl(PR_SET_DUMPABLE, 0) == 0);
    REQUIRE(getuid() != 0 || setuid(65534) == 0);
    lose(MARKER_BYTES);
}

static void *churn(void *unused)
{
    for (size_t i = 0;; i++) {
        free(opaque(realloc(opaque(malloc(i % 300)), i % 20000 + 1)));
        if (i == 1000)
            announce();
    }
    return unused;
}

static void *start_and_end_threads(void *unused)
{
    announce();
    for (;;)
        pthread_join(start_thread(opaque), NULL);
    return unused;
}

static void busy_threads(void)
{
    start_thread(churn);
    start_thread(churn);
    start_thread(start_and_end_threads);
    for (int i = 0; i < 3; i++)
        await_announcement();
}

/* Here and below, the block comes first. A later one could take the place of a block that a busy
 * thread has freed, and whose address it still has in a register. */
static void exit_amid_threads(void)
{
    lose(MARKER_BYTES);
    busy_threads();
}

static void *load_and_unload(void *unused)
{
    for (int i = 0; i < 300; i++) {
        void *const plugin = dlopen(getenv(i % 2 ? "PLUGIN" : "OTHER_PLUGIN"), RTLD_NOW);
        REQUIRE(plugin);
        free(((void *(*)(size_t))(uintptr_t)dlsym(plugin, "plugin_allocate"))(10));
        REQUIRE(dlclose(plugin) == 0);
    }
    return unused;
}

static int allocate_in_loader(struct dl_phdr_info *object, size_t size, void *unused)
{
    (void)size, (void)unused;
    free(opaque(strdup(object->dlpi_name)));
    return 0;
}

static void racing_dlopen(void)
{
    lose(MARKER_BYTES);
    const pthread_t loaders[] = {start_thread(load_and_unload), start_thread(load_and_unload)};
    start_thread(churn);
    for (int i = 0; i < 3000; i++)
        dl_iterate_phdr(allocate_in_loader, NULL);
    pthread_join(loaders[0], NULL);
    pthread_join(loaders[1], NULL);
}

static void fork_amid_threads(void)
{
    lose(MARKER_BYTES);
    busy_threads();
    for (int i = 0; i < 20; i++) {
        const pid_t child = fork();
        if (child == 0) {
            free(opaque(malloc(100000)));
            pthread_join(start_thread(opaque), NULL);
            exit(0);
        }
        REQUIRE(status_of(child) == 0);
    }
}

static void *read_for_ever(void *stream)
{
    flockfile(stream);
    announce();
    return opaque((void *)(intptr_t)fgetc(stream));
}

static void buffered_output(void)
{
    int ends[2];
    pthread_t reader;
    REQUIRE(pipe(ends) == 0);
    REQUIRE(pthread_create(&reader, NULL, read_for_ever, fdopen(ends[0], "r")) == 0);
    await_announcement();
    FILE *const file = fopen(argument, "w");
    REQUIRE(file && fputs("to a file", file) >= 0 && puts("to stdout") >= 0);
    lose(MARKER_BYTES);
}

static void ignored_children(void)
{
    signal(SIGCHLD, SIG_IGN);
    lose(MARKER_BYTES);
}

static void *exit_from_here(void *unused)
{
    (void)unused;
    lose(MARKER_BYTES);
    exit(0);
}

static void smallest_stack(void)
{
    pthread_attr_t attributes;
    pthread_t thread;
    pthread_attr_init(&attributes);
    REQUIRE(pthread_attr_setstacksize(&attributes, 6 * PAGE) == 0);
    REQUIRE(pthread_create(&thread, &attributes, exit_from_here, NULL) == 0);
    pthread_join(thread, NULL);
}

static void refuse_call(uint32_t number)
{
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, number, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    const struct sock_fprog filter = {sizeof rules / sizeof *rules, rules};
    REQUIRE(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    REQUIRE(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) == 0);
}

/* Loses nothing, but cannot be scanned. */
static void sandboxed(void)
{
    start_thread(block_every_signal);
    await_announcement();
    refuse_call(strcmp(argument, "ptrace") == 0 ? SYS_ptrace : SYS_clone);
}

static void on_child(int number)
{
    REQUIRE(!number);
}

static void *wait_for_events(void *unused)
{
    (void)unused;
    struct epoll_event event;
    const int poller = epoll_create1(0);
    announce();
    epoll_wait(poller, &event, 1, -1);
    fail(__FILE__, __LINE__, "epoll_wait was not interrupted");
}

/* Checks over and over while threads work. None may report, or be noticed. */
static void repeated_checks(void)
{
    int (*const check)(void) =
        (int (*)(void))(uintptr_t)dlsym(RTLD_DEFAULT, "__lsan_do_recoverable_leak_check");
    kept[0] = malloc(MARKER_BYTES);
    scrub();
    signal(SIGCHLD, on_child);
    start_thread(wait_for_events);
    await_announcement();
    busy_threads();
    for (int i = 0; i < 40; i++)
        REQUIRE(check() == 0);
    kept[0] = NULL;
    REQUIRE(check() == 1);
    REQUIRE(waitpid(-1, NULL, WNOHANG | __WALL) < 0 && errno == ECHILD);
}

const scenario hostile_scenarios[] = {
    {NAMED(unreadable_block)},
    {NAMED(unreadable_mapping)},
    {NAMED(blocked_signals)},
    {NAMED(closed_stderr)},
    {NAMED(reused_stderr)},
    {NAMED(reused_descriptors)},
    {NAMED(list_descriptors)},
    {NAMED(changed_folder)},
    {NAMED(daemonized)},
    {NAMED(changed_user)},
    {NAMED(exit_amid_threads)},
    {NAMED(racing_dlopen)},
    {NAMED(fork_amid_threads)},
    {NAMED(buffered_output)},
    {NAMED(ignored_children)},
    {NAMED(smallest_stack)},
    {NAMED(sandboxed)},
    {NAMED(repeated_checks)},
    {0},
};
