#include "failure/faults.h"

#include "support/tap.h"
#include "trace/ring.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <pthread.h>
#include <sched.h>
#include <search.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#define MOST_MOCKS 4

static struct {
    _Atomic(fault) kind; /* FAULT_COUNT for none */
    _Atomic int64_t countdown;
    _Atomic bool lasts;
    _Atomic int error; /* 0 until one fails */
} * plan;

static struct {
    const char *path;
    const char *text;
} mocks[MOST_MOCKS];
static size_t mock_count;

static _Atomic uint64_t messages;
static _Atomic int64_t mapped_bytes;
static _Atomic int64_t threads;
static _Atomic int64_t blocks;

static bool fails(fault kind, int error)
{
    if (!plan || plan->kind != kind)
        return false;
    const int64_t left = --plan->countdown;
    if (left > 0 || (left < 0 && !plan->lasts))
        return false;
    plan->error = error;
    errno = error;
    return true;
}

/* NOLINTBEGIN(bugprone-reserved-identifier) */
#define WRAPPER(result, name, ...)     \
    result __real_##name(__VA_ARGS__); \
    result __wrap_##name(__VA_ARGS__); \
    result __wrap_##name(__VA_ARGS__)

/* One that only passes its arguments on, unless it fails. */
#define FAILING(name, parameters, arguments, kind, error, refusal)     \
    int __real_##name parameters;                                      \
    int __wrap_##name parameters;                                      \
    int __wrap_##name parameters                                       \
    {                                                                  \
        return fails(kind, error) ? refusal : __real_##name arguments; \
    }

/* clang-format off */
FAILING(mprotect, (void *at, size_t size, int how), (at, size, how), FAULT_MPROTECT, ENOMEM, -1)
FAILING(madvise, (void *at, size_t size, int how), (at, size, how), FAULT_MADVISE, EINVAL, -1)
FAILING(mlock, (const void *at, size_t size), (at, size), FAULT_MLOCK, EPERM, -1)
FAILING(munlock, (const void *at, size_t size), (at, size), FAULT_MADVISE, EPERM, -1)
FAILING(pthread_key_create, (pthread_key_t *key, void (*end)(void *)), (key, end),
        FAULT_KEY, EAGAIN, EAGAIN)
FAILING(pthread_atfork, (void (*before)(void), void (*parent)(void), void (*child)(void)),
        (before, parent, child), FAULT_ATFORK, ENOMEM, ENOMEM)
FAILING(eventfd, (unsigned value, int flags), (value, flags), FAULT_EVENTFD, EMFILE, -1)
FAILING(dup3, (int from, int to, int flags), (from, to, flags), FAULT_EVENTFD, EMFILE, -1)
FAILING(fstat, (int fd, struct stat *status), (fd, status), FAULT_FILE, EIO, -1)
FAILING(flock, (int fd, int how), (fd, how), FAULT_FILE, ENOLCK, -1)
FAILING(ftruncate, (int fd, off_t size), (fd, size), FAULT_FILE, EIO, -1)
FAILING(pipe2, (int ends[2], int flags), (ends, flags), FAULT_FILE, EMFILE, -1)
FAILING(getrlimit, (int which, struct rlimit *cap), (which, cap), FAULT_HINT, EPERM, -1)
FAILING(sched_getscheduler, (pid_t thread), (thread), FAULT_HINT, EPERM, -1)
FAILING(pthread_setname_np, (pthread_t thread, const char *name), (thread, name),
        FAULT_HINT, EPERM, EPERM)
FAILING(pthread_setschedparam, (pthread_t thread, int policy, const struct sched_param *how),
        (thread, policy, how), FAULT_HINT, EPERM, EPERM)
FAILING(pthread_setaffinity_np, (pthread_t thread, size_t size, const cpu_set_t *cpus),
        (thread, size, cpus), FAULT_HINT, EPERM, EPERM)
FAILING(sched_getcpu, (void), (), FAULT_CLOCK, ENOSYS, -1)
/* clang-format on */

/* Only a thread's first value can fail, for want of memory. */
WRAPPER(int, pthread_setspecific, pthread_key_t key, const void *value)
{
    static _Thread_local bool has_room;
    if (!has_room && fails(FAULT_KEY, ENOMEM))
        return ENOMEM;
    has_room = true;
    return __real_pthread_setspecific(key, value);
}

WRAPPER(void *, mmap, void *at, size_t size, int protection, int flags, int fd, off_t offset)
{
    void *const start = fails(FAULT_MMAP, ENOMEM)
                            ? MAP_FAILED
                            : __real_mmap(at, size, protection, flags, fd, offset);
    mapped_bytes += start == MAP_FAILED ? 0 : (int64_t)size;
    return start;
}

WRAPPER(int, munmap, void *at, size_t size)
{
    mapped_bytes -= (int64_t)size;
    return __real_munmap(at, size);
}

static void *counted(void *block)
{
    blocks += block != NULL;
    return block;
}

WRAPPER(void *, malloc, size_t size)
{
    return fails(FAULT_MALLOC, ENOMEM) ? NULL : counted(__real_malloc(size));
}

WRAPPER(void *, calloc, size_t count, size_t size)
{
    return fails(FAULT_MALLOC, ENOMEM) ? NULL : counted(__real_calloc(count, size));
}

WRAPPER(void *, realloc, void *block, size_t size)
{
    if (fails(FAULT_MALLOC, ENOMEM))
        return NULL;
    blocks -= block != NULL;
    return counted(__real_realloc(block, size));
}

/* It calls libc's own malloc, for a key that is new. */
WRAPPER(void *, tsearch, const void *key, void **tree, int (*compare)(const void *, const void *))
{
    return !tfind(key, tree, compare) && fails(FAULT_MALLOC, ENOMEM)
               ? NULL
               : __real_tsearch(key, tree, compare);
}

WRAPPER(void, free, void *block)
{
    blocks -= block != NULL;
    __real_free(block);
}

WRAPPER(int, pthread_create, pthread_t *thread, const pthread_attr_t *attributes,
        void *(*body)(void *), void *argument)
{
    const int error = fails(FAULT_THREAD, EAGAIN)
                          ? EAGAIN
                          : __real_pthread_create(thread, attributes, body, argument);
    threads += !error;
    return error;
}

WRAPPER(int, pthread_join, pthread_t thread, void **result)
{
    threads--;
    return __real_pthread_join(thread, result);
}

static int open_mock(const char *path)
{
    for (size_t i = 0; i < mock_count; i++) {
        if (strcmp(path, mocks[i].path) == 0) {
            const int file = memfd_create("mock", MFD_CLOEXEC);
            CHECK(pwrite(file, mocks[i].text, strlen(mocks[i].text), 0) > 0);
            return file;
        }
    }
    errno = ENOENT;
    return -1;
}

WRAPPER(int, open, const char *path, int flags, ...)
{
    if (mock_count && strstr(path, "/cgroup"))
        return open_mock(path);
    return fails(FAULT_FILE, EMFILE) ? -1 : __real_open(path, flags, 0600);
}

WRAPPER(ssize_t, read, int fd, void *buffer, size_t size)
{
    return fails(FAULT_FILE, EIO) ? -1 : __real_read(fd, buffer, size);
}

WRAPPER(ssize_t, pread, int fd, void *buffer, size_t size, off_t offset)
{
    return fails(FAULT_FILE, EIO) ? -1 : __real_pread(fd, buffer, size, offset);
}

WRAPPER(ssize_t, readlink, const char *path, char *buffer, size_t size)
{
    return fails(FAULT_FILE, EACCES) ? -1 : __real_readlink(path, buffer, size);
}

/* The monotonic clock is not a system call, and cannot fail. */
WRAPPER(int, clock_gettime, clockid_t clock, struct timespec *now)
{
    return clock != CLOCK_MONOTONIC && fails(FAULT_CLOCK, EPERM) ? -1
                                                                 : __real_clock_gettime(clock, now);
}

static bool system_call_fails(long number, const long arguments[6])
{
    switch (number) {
    case SYS_futex:
        /* A wake-up has no way to fail. */
        return (int)arguments[1] == FUTEX_WAIT_BITSET_PRIVATE && fails(FAULT_FUTEX, EINTR);
    case SYS_write:
        messages += (int)arguments[0] == STDERR_FILENO;
        /* Nor has a write to an eventfd, which is one word. */
        return (int)arguments[0] != STDERR_FILENO && arguments[2] != sizeof(uint64_t) &&
               fails(FAULT_TRACE, ENOSPC);
    case SYS_read:
        return arguments[2] != sizeof(uint64_t) && fails(FAULT_TRACE, EIO);
    case SYS_openat:
        return fails(FAULT_TRACE, EMFILE);
    case SYS_membarrier:
        return fails(FAULT_MEMBARRIER, EPERM);
    case SYS_sched_getattr:
    case SYS_sched_setattr:
        return fails(FAULT_HINT, EPERM);
#ifdef SYS_close_range
    case SYS_close_range:
        /* The call that asks for a table of descriptors. */
        return (int)arguments[2] && fails(FAULT_FILE, ENOMEM);
#endif
    default:
        return false;
    }
}

/* Like the real one, it reads more arguments than it may have been given. */
__attribute__((no_sanitize_address)) long __wrap_syscall(long number, ...);
WRAPPER(long, syscall, long number, ...)
{
    long a[6];
    va_list list;
    va_start(list, number);
    for (size_t i = 0; i < 6; i++)
        a[i] = va_arg(list, long);
    va_end(list);
    return system_call_fails(number, a)
               ? -1
               : __real_syscall(number, a[0], a[1], a[2], a[3], a[4], a[5]);
}

WRAPPER(int, prctl, int option, ...)
{
    va_list list;
    va_start(list, option);
    const long argument = va_arg(list, long);
    va_end(list);
    return fails(FAULT_HINT, EPERM) ? -1 : __real_prctl(option, argument, 0L, 0L, 0L);
}

void faults_begin(void)
{
    plan =
        __real_mmap(NULL, sizeof *plan, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(plan != MAP_FAILED);
    faults_lift();
}
/* NOLINTEND(bugprone-reserved-identifier) */

void faults_arm(fault kind, uint64_t nth, bool lasts)
{
    plan->error = 0;
    plan->countdown = (int64_t)nth;
    plan->lasts = lasts;
    plan->kind = kind;
}

void faults_lift(void)
{
    plan->kind = FAULT_COUNT;
}

bool faults_are_armed(void)
{
    return plan->kind != FAULT_COUNT;
}

bool faults_struck(void)
{
    return plan->error;
}

int faults_error(void)
{
    return plan->error;
}

uint64_t faults_messages(void)
{
    return messages;
}

void faults_mock_cgroup_file(const char *path, const char *text)
{
    CHECK(mock_count < MOST_MOCKS);
    mocks[mock_count].path = path;
    mocks[mock_count++].text = text;
}

holdings faults_holdings(void)
{
    holdings now = {mapped_bytes, threads, blocks, 0};
    /* The rings of a trace are kept for the next. */
    for (const mtr_ring *ring = mtr_rings(); ring; ring = ring->next)
        now.mapped_bytes -= (int64_t)sizeof *ring;
    DIR *const descriptors = opendir("/proc/self/fd");
    CHECK(descriptors);
    while (readdir(descriptors))
        now.descriptors++;
    closedir(descriptors);
    return now;
}
