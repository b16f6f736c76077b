/* ptrace stops a thread whatever signals it blocks, and uses none of the program's. The threads are
 * listed again until a pass finds no new one: only a running thread can start another, so then all
 * are stopped. */
#include "scan/stop.h"

#include "base/folder.h"

#include <elf.h>
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/user.h>
#include <sys/wait.h>
#include <unistd.h>

/* The XSAVE area up to the last vector register. */
#define VECTOR_BYTES 2688
/* The kernel's own code for "restart this call, unless a signal handler runs". */
#define ERESTARTNOHAND 514
#define PATIENCE_SECONDS 30

typedef struct register_file {
    struct user_regs_struct general;
    uint64_t vectors[VECTOR_BYTES / 8];
} register_file;

static bool is_listed(const mtr_vector *threads, uint32_t tid)
{
    const mtr_stopped_thread *const known = threads->items;
    for (size_t i = 0; i < threads->count; i++)
        if (known[i].tid == tid)
            return true;
    return false;
}

/* A thread that has ended refuses ptrace with the same error as a sandbox does. */
static bool has_ended(const mtr_folder *tasks, const char *name)
{
    mtr_line text;
    mtr_line_set(&text, name);
    mtr_line_add(&text, "/stat");
    const int fd = openat(tasks->fd, text.text, O_RDONLY);
    if (fd < 0)
        return errno == ENOENT || errno == ESRCH;
    const ssize_t length = read(fd, text.text, sizeof text.text);
    close(fd);
    const char *const name_end = length > 0 ? memrchr(text.text, ')', (size_t)length) : NULL;
    return !name_end || name_end[2] == 'Z' || name_end[2] == 'X';
}

static bool read_registers(mtr_stopped_thread *thread)
{
    const pid_t tid = (pid_t)thread->tid;
    register_file *const copy = mtr_zone_take(&mtr_space.scratch, sizeof *copy);
    if (!copy || ptrace(PTRACE_GETREGS, tid, NULL, &copy->general) != 0)
        return false;
    struct iovec vectors = {copy->vectors, sizeof copy->vectors};
    if (ptrace(PTRACE_GETREGSET, tid, NT_X86_XSTATE, &vectors) != 0 &&
        ptrace(PTRACE_GETFPREGS, tid, NULL, copy->vectors) != 0)
        return false;

    struct user_regs_struct *const general = &copy->general;
    thread->thread_pointer = general->fs_base;
    thread->frame = (mtr_frame){general->rip + 1, general->rsp, general->rbp};
    thread->lowest_live = general->rsp - MTR_RED_ZONE;
    thread->registers = (mtr_range){(uintptr_t)copy, (uintptr_t)(copy + 1)};
    /* A few calls, such as epoll_wait, fail after any stop rather than carry on. */
    if ((int64_t)general->orig_rax >= 0 && general->orig_rax != SYS_close &&
        (int64_t)general->rax == -EINTR)
        ptrace(PTRACE_POKEUSER, tid, offsetof(struct user_regs_struct, rax), (long)-ERESTARTNOHAND);
    return true;
}

/* Returns 0, or an errno value. ESRCH means that the thread has ended. */
static int stop_one(mtr_stopped_thread *thread)
{
    const pid_t tid = (pid_t)thread->tid;
    int status = 0;
    if (ptrace(PTRACE_SEIZE, tid, NULL, NULL) != 0 ||
        ptrace(PTRACE_INTERRUPT, tid, NULL, NULL) != 0)
        return errno;
    if (waitpid(tid, &status, __WALL) != tid || !WIFSTOPPED(status))
        return ESRCH;
    thread->pending_signal = status >> 16 == PTRACE_EVENT_STOP ? 0 : WSTOPSIG(status);
    errno = ENOMEM;
    return read_registers(thread) ? 0 : errno;
}

static bool stop_listed(uint32_t pid, mtr_vector *threads, mtr_line *failure)
{
    mtr_folder tasks;
    if (!mtr_folder_open(&tasks, pid, "task")) {
        mtr_line_set_error(failure, "cannot list the threads in /proc", errno);
        return false;
    }
    int error = 0;
    mtr_stopped_thread thread = {.is_traced = true};
    for (const char *name; !error && (name = mtr_folder_next(&tasks, &thread.tid));) {
        if (is_listed(threads, thread.tid))
            continue;
        error = stop_one(&thread);
        if (!error && !mtr_vector_push(threads, &thread, sizeof thread))
            error = ENOMEM;
        else if (error == ESRCH || (error && has_ended(&tasks, name)))
            error = 0;
    }
    mtr_folder_close(&tasks);
    if (error)
        mtr_line_set_error(failure,
                           "cannot stop the other threads with ptrace, which a debugger, strace "
                           "or a sandbox prevents",
                           error);
    return !error;
}

bool mtr_threads_stop(uint32_t pid, mtr_vector *threads, mtr_line *failure)
{
    /* A thread can be stuck in the kernel. The alarm ends the helper, which frees the others. */
    alarm(PATIENCE_SECONDS);
    size_t before;
    bool stopped;
    do {
        before = threads->count;
        stopped = stop_listed(pid, threads, failure);
    } while (stopped && threads->count != before);
    alarm(0);
    return stopped;
}

void mtr_threads_resume(const mtr_vector *threads)
{
    const mtr_stopped_thread *const known = threads->items;
    for (size_t i = 0; i < threads->count; i++)
        if (known[i].is_traced)
            ptrace(PTRACE_DETACH, (pid_t)known[i].tid, NULL, (long)known[i].pending_signal);
}
