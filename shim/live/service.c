/* The thread blocks every signal, and has a descriptor table of its own, which its helpers inherit.
 * So the program can neither see nor close what a check opens.
 *
 * It listens on an abstract socket whose name the kernel picks, so that nobody can take the name
 * first. The thread's own name tells metro-leaks --check what that is. */
#include "live/service.h"

#include "api/allocator.h"
#include "base/clock.h"
#include "base/counter.h"
#include "base/event.h"
#include "base/folder.h"
#include "base/lock.h"
#include "base/memory.h"
#include "base/rules.h"
#include "check/check.h"
#include "check/environment.h"
#include "common/request.h"
#include "live/tracing.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#define STACK_BYTES (256 * MTR_KIB)
#define RETRY_NS (10 * MTR_MS)
#define OVERFLOW_USER 65534
#define ASKER_PATIENCE_SECONDS 5

static _Atomic bool is_ready;
static _Atomic bool is_running;
static _Atomic uint64_t settled_ns;
static mtr_event has_started;
static mtr_line start_failure;

/* glibc ends the process when this count of its threads falls to zero, and the shim's are not to
 * keep it alive. Debuggers read it, so it has a symbol. */
static _Atomic uint32_t *glibc_thread_count;

static void refuse(int asker, const char *reason)
{
    mtr_say(asker, reason);
    mtr_write_all(asker, (const char[]){'\0', MTR_REPORTED_FAILURE}, 2);
}

/* In a user namespace, every user that it does not map goes by this one id. */
static bool may_be_anyone(uid_t user)
{
    if (user != OVERFLOW_USER || access("/proc/self/uid_map", F_OK) != 0 ||
        !MTR_RULE(UNMAPPED_USERS_ARE_REFUSED))
        return false;
    mtr_line map;
    return !mtr_proc_read(&map, (uint32_t)getpid(), 0, "uid_map") ||
           !strstr(map.text, " 4294967295");
}

static bool may_ask(int asker)
{
    struct ucred peer;
    socklen_t bytes = sizeof peer;
    return getsockopt(asker, SOL_SOCKET, SO_PEERCRED, &peer, &bytes) == 0 &&
           !may_be_anyone(peer.uid) &&
           (peer.uid == 0 || peer.uid == getuid() || !MTR_RULE(STRANGERS_ARE_REFUSED));
}

static int check_when_possible(int asker)
{
    int verdict;
    while ((verdict = mtr_check_live(asker)) == MTR_CHECK_PUT_OFF)
        ppoll(NULL, 0, &(struct timespec){0, RETRY_NS}, NULL);
    return verdict;
}

static void answer(int listener)
{
    const int asker = accept4(listener, NULL, NULL, SOCK_CLOEXEC);
    if (asker < 0)
        return;
    const struct timeval patience = {ASKER_PATIENCE_SECONDS, 0};
    setsockopt(asker, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
    if (!may_ask(asker)) {
        refuse(asker, "only the process's own user, or root, can ask it for a check");
    } else {
        const int verdict = check_when_possible(asker);
        if (verdict == MTR_CHECK_TURNED_OFF)
            refuse(asker, "that process has turned leak checks off, or has had its last");
        else
            mtr_write_all(asker, (const char[]){'\0', (char)verdict}, 2);
    }
    close(asker);
}

/* Returns the socket, or -1. */
static int start_listening(void)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    socklen_t bytes = sizeof address;
    const int listener = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (listener < 0 || bind(listener, (struct sockaddr *)&address, sizeof(sa_family_t)) != 0 ||
        listen(listener, SOMAXCONN) != 0 ||
        getsockname(listener, (struct sockaddr *)&address, &bytes) != 0)
        return -1;
    mtr_line name;
    mtr_line_set(&name, MTR_LISTENER_PREFIX);
    mtr_line_add(&name, address.sun_path + 1);
    prctl(PR_SET_NAME, name.text);
    return listener;
}

static bool take_own_table(void)
{
    if (MTR_RULE(DESCRIPTORS_ARE_PRIVATE) && close_range(0, UINT32_MAX, CLOSE_RANGE_UNSHARE) != 0)
        return false;
    /* The standard numbers are for lending to the reporter. */
    int fd = 0;
    while (fd >= 0 && fd < STDERR_FILENO)
        fd = open("/", O_PATH | O_CLOEXEC);
    return fd >= 0;
}

static void *serve(void *unused)
{
    const uint64_t every_ns = mtr_start.settings.every_ns;
    mtr_lock_note_own_thread(true);
    const bool has_table = take_own_table();
    const int listener = has_table ? start_listening() : -1;
    const bool can_serve =
        has_table && (listener >= 0 || (every_ns && !mtr_start.settings.listens));
    if (!can_serve)
        mtr_line_set_error(&start_failure,
                           has_table ? "cannot listen for requests"
                                     : "cannot get a descriptor table, which needs Linux 5.9",
                           errno);
    atomic_store(&is_running, can_serve);
    mtr_event_raise(&has_started);
    if (!can_serve)
        return unused;

    for (uint64_t due_ns = mtr_now_ns() + every_ns;;) {
        const uint64_t left_ns = mtr_excess(due_ns, mtr_now_ns());
        const struct timespec left = {(time_t)(left_ns / MTR_SECOND), (long)(left_ns % MTR_SECOND)};
        if (ppoll(&(struct pollfd){listener, POLLIN, 0}, 1, every_ns ? &left : NULL, NULL) > 0)
            answer(listener);
        if (every_ns && mtr_now_ns() >= due_ns) {
            due_ns = mtr_now_ns() + every_ns;
            check_when_possible(-1);
        }
    }
}

static int create_thread(void)
{
    sigset_t all;
    sigfillset(&all);
    pthread_t thread;
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    /* The stack must hold the program's thread-local data too. */
    int error =
        pthread_attr_setsigmask_np(&attributes, MTR_RULE(SIGNALS_ARE_BLOCKED) ? &all : NULL);
    error = error ? error : EINVAL;
    for (size_t bytes = STACK_BYTES; error == EINVAL && bytes <= 1024 * MTR_MIB; bytes *= 4) {
        pthread_attr_setstacksize(&attributes, bytes);
        error = pthread_create(&thread, &attributes, serve, NULL);
    }
    pthread_attr_destroy(&attributes);
    return error;
}

/* A child has a trace only if the name has a place for its id. */
static bool start_trace(bool is_child)
{
    static mtr_line pattern;
    const mtr_settings *const settings = &mtr_start.settings;
    if (!settings->trace.length || (is_child && !mtr_path_has_pid(settings->trace)))
        return true;
    mtr_line_set(&pattern, "");
    if (settings->trace.start[0] != '/' && settings->first_dir.length) {
        mtr_line_add_bytes(&pattern, settings->first_dir.start, settings->first_dir.length);
        mtr_line_add(&pattern, "/");
    }
    mtr_line_add_bytes(&pattern, settings->trace.start, settings->trace.length);
    return mtr_live_trace_start(settings, pattern.text);
}

static bool start_thread(void)
{
    const uint32_t seen = mtr_event_count(&has_started);
    const int error = create_thread();
    while (!error && mtr_event_count(&has_started) == seen)
        mtr_event_wait(&has_started, seen, MTR_NEVER);
    if (error)
        mtr_line_set_error(&start_failure, "cannot start the thread for live checks", error);
    if (!is_running)
        mtr_say(STDERR_FILENO, start_failure.text);
    if (glibc_thread_count && MTR_RULE(OWN_THREADS_ARE_UNCOUNTED))
        atomic_fetch_sub(glibc_thread_count, mtr_service_thread_count());
    return is_running;
}

static bool start(bool is_child)
{
    const bool is_wanted = mtr_settings_are_live(&mtr_start.settings) && mtr_check_is_wanted();
    const bool is_well = !is_wanted || (start_trace(is_child) && start_thread());
    atomic_store(&is_ready, true);
    return is_well;
}

void mtr_service_start(void)
{
    /* The trace takes the program's name from here, and libc has yet to set it. */
    const char *const slash = strrchr(mtr_start.program, '/');
    program_invocation_short_name = (char *)(uintptr_t)(slash ? slash + 1 : mtr_start.program);
    glibc_thread_count = dlsym(RTLD_NEXT, "__nptl_nthreads");
    if (!start(mtr_start.is_child))
        _exit(MTR_EXIT_FAILED);
}

void mtr_service_after_fork(void)
{
    atomic_store(&is_running, false);
    mtr_lock_note_own_thread(false);
    mtr_live_trace_forget();
    start(true);
}

bool mtr_service_is_ready(void)
{
    return atomic_load(&is_ready);
}

mtr_door_answer mtr_service_summon(void)
{
    if (!mtr_check_is_wanted())
        return MTR_DOOR_TURNED_OFF;
    if (!atomic_exchange(&is_ready, false))
        return MTR_DOOR_NOT_NOW;
    atomic_store(&settled_ns, mtr_now_ns() + ASKER_PATIENCE_SECONDS * MTR_SECOND);
    mtr_ignoring_depth++;
    const bool is_open = is_running || start_thread();
    mtr_ignoring_depth--;
    atomic_store(&is_ready, true);
    return is_open ? MTR_DOOR_OPEN : MTR_DOOR_FAILED;
}

bool mtr_service_is_newly_summoned(void)
{
    return mtr_now_ns() < atomic_load(&settled_ns);
}

uint32_t mtr_service_thread_count(void)
{
    return (uint32_t)atomic_load(&is_running) + (mtr_live_trace_thread() != 0);
}

/* The trace's own destructor ends its thread, which must not then take itself for the last. That
 * one has a priority, so it comes after this. */
__attribute__((destructor)) static void count_own_threads_again(void)
{
    if (glibc_thread_count && mtr_service_thread_count())
        atomic_fetch_add(glibc_thread_count, 2);
}
