/* ptrace stops a thread whatever signals it blocks, and uses none of the program's. The threads are
 * listed again until a pass finds no new one: only a running thread can start another, so then all
 * are stopped. */
#include "scan/stop.h"

#include "base/clock.h"
#include "base/counter.h"
#include "base/folder.h"
#include "base/rules.h"
#include "scan/restart.h"
#include "scan/sleepers.h"
#include "trace/sighting.h"

#include <elf.h>
#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/ptrace.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <sys/wait.h>

bool mtr_stop_spares(const mtr_stop *stop, uint32_t tid)
{
    return tid == stop->spared[0] || tid == stop->spared[1];
}

/* The kernel lists threads in the same order each time, so the search starts after the last. */
static bool is_among_first(const mtr_stop *stop, size_t count, uint32_t tid)
{
    static size_t next;
    const mtr_stopped_thread *const known = stop->threads.items;
    for (size_t i = 0; i < count; i++)
        if (known[next++ % count].tid == tid)
            return true;
    return false;
}

/* A thread that has ended refuses ptrace with the same error as a sandbox does. */
static bool has_ended(const mtr_stop *stop, uint32_t tid)
{
    mtr_sighting seen;
    if (!mtr_sight_thread(stop->pid, tid, &seen))
        return errno != EMFILE && errno != ENFILE && errno != ENOMEM;
    return seen.state == 'Z' || seen.state == 'X';
}

static bool read_registers(mtr_stopped_thread *thread)
{
    const pid_t tid = (pid_t)thread->tid;
    struct user_regs_struct *const general = &thread->registers.general;
    struct iovec vectors = {thread->registers.vectors, sizeof thread->registers.vectors};
    if (ptrace(PTRACE_GETREGS, tid, NULL, general) != 0)
        return false;
    struct user_regs_struct resumed = *general;
    if (mtr_restart_call(thread->tid, &resumed, thread->asleep_since_ns))
        ptrace(PTRACE_SETREGS, tid, NULL, &resumed);
    thread->lowest_live = mtr_restart_look_through(general);
    thread->thread_pointer = general->fs_base;
    thread->frame = (mtr_frame){general->rip + 1, general->rsp, general->rbp};
    return ptrace(PTRACE_GETREGSET, tid, NT_X86_XSTATE, &vectors) == 0 ||
           ptrace(PTRACE_GETFPREGS, tid, NULL, vectors.iov_base) == 0;
}

/* Moves it on from STOPPING if it has stopped, or ended. Returns 0, or an errno value. */
static int look_in_on(mtr_stopped_thread *thread)
{
    int status = 0;
    const pid_t changed = waitpid((pid_t)thread->tid, &status, __WALL | WNOHANG);
    if (!changed)
        return 0;
    thread->state = changed > 0 && WIFSTOPPED(status) ? MTR_THREAD_STOPPED : MTR_THREAD_FREE;
    if (thread->state == MTR_THREAD_FREE)
        return 0;
    thread->pending_signal = status >> 16 == PTRACE_EVENT_STOP ? 0 : WSTOPSIG(status);
    return read_registers(thread) ? 0 : errno;
}

void mtr_stop_await(uint64_t deadline_ns)
{
    /* The helper blocks SIGCHLD, and gets it for each stop. */
    sigset_t stops;
    sigemptyset(&stops);
    sigaddset(&stops, SIGCHLD);
    const uint64_t left_ns = mtr_excess(deadline_ns, mtr_now_ns());
    sigtimedwait(&stops, NULL, &(struct timespec){0, (long)mtr_min(left_ns, MTR_MS)});
}

static int await_thread(const mtr_stop *stop, mtr_stopped_thread *thread, uint64_t deadline_ns)
{
    for (;;) {
        const int error = look_in_on(thread);
        if (error || thread->state != MTR_THREAD_STOPPING)
            return error;
        /* The end of the first thread is not announced while others run. */
        if (thread->tid == stop->pid && mtr_now_ns() - thread->asked_ns > MTR_MS &&
            has_ended(stop, thread->tid)) {
            thread->state = MTR_THREAD_FREE;
            return 0;
        }
        if (mtr_now_ns() >= deadline_ns)
            return ETIMEDOUT;
        mtr_stop_await(deadline_ns);
    }
}

static int seize(const mtr_stop *stop, mtr_stopped_thread *thread)
{
    if (ptrace(PTRACE_SEIZE, (pid_t)thread->tid, NULL, NULL) != 0) {
        const int error = errno;
        return error == ESRCH || has_ended(stop, thread->tid) ? 0 : error;
    }
    thread->state = MTR_THREAD_STOPPING;
    return 0;
}

static void ask_to_stop(const mtr_stop *stop, mtr_stopped_thread *thread)
{
    thread->asleep_since_ns =
        mtr_sleeper_since(stop->sleepers.items, stop->sleepers.count, stop->pid, thread->tid);
    thread->asked_ns = mtr_now_ns();
    ptrace(PTRACE_INTERRUPT, (pid_t)thread->tid, NULL, NULL);
    if (thread->tid == stop->pid)
        MTR_RACE_POINT(FIRST_ASKED);
}

/* The folder has a link for each thread. */
static nlink_t links_of(const mtr_folder *tasks)
{
    struct stat folder;
    return fstat(tasks->fd, &folder) == 0 ? folder.st_nlink : 0;
}

/* A thread that ends meanwhile can make the kernel pass over another, so then *is_steady is false.
 */
static int list_new_threads(mtr_stop *stop, bool *is_steady)
{
    static mtr_stopped_thread next;
    mtr_folder tasks;
    if (!mtr_folder_open(&tasks, stop->pid, 0, "task"))
        return errno;
    const size_t before = stop->threads.count;
    const nlink_t links = links_of(&tasks);
    bool is_whole = true;
    while (is_whole && mtr_folder_next(&tasks, &next.tid))
        if (!mtr_stop_spares(stop, next.tid) && !is_among_first(stop, before, next.tid))
            is_whole = mtr_vector_push(&stop->threads, &next, sizeof next);
    *is_steady = stop->threads.count == before && links_of(&tasks) == links;
    mtr_folder_close(&tasks);
    return is_whole ? 0 : ENOMEM;
}

/* The kernel does not drop an ignored signal for a traced thread, and if that is stopped, wakes
 * another, which could see EINTR. So all are seized before any is stopped; and the first thread, to
 * which kill sends, is seized last. All are asked before any is waited for, to stop side by side.
 */
static int stop_listed(mtr_stop *stop, uint64_t deadline_ns, bool *is_steady)
{
    const size_t before = stop->threads.count;
    int error = list_new_threads(stop, is_steady);
    if (!before)
        MTR_RACE_POINT(THREADS_LISTED);
    mtr_stopped_thread *const known = stop->threads.items;
    for (size_t i = stop->threads.count; !error && i > before && MTR_RULE(ALL_ARE_SEIZED_FIRST);
         i--)
        error = mtr_now_ns() < deadline_ns ? seize(stop, &known[i - 1]) : ETIMEDOUT;
    for (size_t i = before; i < stop->threads.count; i++) {
        if (!MTR_RULE(ALL_ARE_SEIZED_FIRST))
            seize(stop, &known[i]);
        if (known[i].state == MTR_THREAD_STOPPING)
            ask_to_stop(stop, &known[i]);
    }
    for (size_t i = before; !error && i < stop->threads.count; i++)
        if (known[i].state == MTR_THREAD_STOPPING)
            error = await_thread(stop, &known[i], deadline_ns);
    return error;
}

void mtr_stop_prepare(mtr_stop *stop)
{
    stop->threads.zone = stop->sleepers.zone = &mtr_space.scratch;
    stop->thread_count = stop->threads.count = stop->sleepers.count = 0;
    mtr_folder tasks;
    if (!mtr_folder_open(&tasks, stop->pid, 0, "task"))
        return;
    for (uint32_t tid; mtr_folder_next(&tasks, &tid);)
        if (!mtr_stop_spares(stop, tid)) {
            stop->thread_count++;
            mtr_sleeper sleeper;
            if (mtr_sleeper_note(&sleeper, stop->pid, tid))
                mtr_vector_push(&stop->sleepers, &sleeper, sizeof sleeper);
        }
    mtr_folder_close(&tasks);
    mtr_sleepers_date(stop->sleepers.items, stop->sleepers.count);
}

int mtr_stop_threads(mtr_stop *stop, uint64_t deadline_ns)
{
    bool is_steady = false;
    int error;
    do
        error = stop_listed(stop, deadline_ns, &is_steady);
    while (!error && !is_steady && MTR_RULE(THREADS_ARE_LISTED_AGAIN));

    mtr_stopped_thread *const known = stop->threads.items;
    for (size_t i = stop->threads.count; i--;)
        if (known[i].state == MTR_THREAD_FREE)
            memmove(&known[i], &known[i + 1], (--stop->threads.count - i) * sizeof *known);
    return error;
}

bool mtr_stop_release(mtr_stop *stop)
{
    mtr_stopped_thread *const known = stop->threads.items;
    bool are_all_free = true;
    for (mtr_stopped_thread *thread = known; thread < known + stop->threads.count; thread++) {
        if (thread->state == MTR_THREAD_STOPPING)
            await_thread(stop, thread, 0);
        if (thread->state == MTR_THREAD_STOPPED) {
            thread->released_ns = mtr_now_ns();
            ptrace(PTRACE_DETACH, (pid_t)thread->tid, NULL, (long)thread->pending_signal);
            thread->state = MTR_THREAD_FREE;
        }
        are_all_free &= thread->state == MTR_THREAD_FREE;
    }
    return are_all_free;
}

void mtr_stop_explain(int error, mtr_line *failure)
{
    if (error == ETIMEDOUT)
        mtr_line_set(failure, "a thread is stuck in the kernel, and did not stop");
    else if (error == ENOENT || error == EACCES)
        mtr_line_set_error(failure, "cannot list the threads in /proc", error);
    else if (error == ENOMEM)
        mtr_line_set_error(failure, "cannot begin the scan", error);
    else
        mtr_line_set_error(failure,
                           "cannot stop the other threads with ptrace, which a debugger, strace "
                           "or a sandbox prevents",
                           error);
}
