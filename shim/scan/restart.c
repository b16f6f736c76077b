/* The kernel restarts most calls after a stop by itself. A few fail with EINTR instead, such as
 * epoll_wait, and a blocked write returns what it has written so far. The first can be restarted by
 * changing their result, but would then wait for their whole timeout again, and under frequent
 * checks never time out. So a thread in such a call is sent to scan/resume.c, to finish it there.
 *
 * The thread always leaves the kernel with ERESTARTNOHAND. So if a signal of the program's has come
 * meanwhile, the call ends as that signal would have ended it. */
#include "scan/restart.h"

#include "base/clock.h"
#include "base/rules.h"
#include "scan/resume.h"
#include "scan/stop.h"

#include <errno.h>
#include <string.h>
#include <sys/ptrace.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#define RESUMING_STACK_BYTES 512

/* Whether a call that returned `bytes` may have been meant to move more. */
static bool may_be_short(const mtr_resumed_call *call, mtr_call_shape shape, int64_t bytes)
{
    if (bytes <= 0 || !MTR_RULE(TRANSFERS_ARE_FINISHED))
        return false;
    const uint64_t flags = shape.place ? call->arguments[shape.place] : 0;
    if (call->number == SYS_recvmmsg)
        return (uint64_t)bytes < (uint32_t)call->arguments[2] &&
               !(flags & (MSG_WAITFORONE | MSG_DONTWAIT));
    /* The rest would be read without it, which closes any descriptor that is sent along. */
    if (call->number == SYS_recvmsg && flags & MSG_WAITALL &&
        ((const struct msghdr *)call->arguments[1])->msg_control)
        return false;
    const bool wants_all =
        shape.kind == MTR_CALL_SEND || (shape.kind == MTR_CALL_RECEIVE && flags & MSG_WAITALL &&
                                        !(flags & (MSG_PEEK | MSG_TRUNC | MSG_OOB | MSG_ERRQUEUE)));
    if (!wants_all || flags & MSG_DONTWAIT)
        return false;
    if (call->number == SYS_write || call->number == SYS_sendto || call->number == SYS_recvfrom)
        return (uint64_t)bytes < call->arguments[2];
    return call->number == SYS_writev || call->number == SYS_sendmsg || call->number == SYS_recvmsg;
}

static bool store(uint32_t tid, uintptr_t address, const void *words, size_t bytes)
{
    if (!tid)
        memcpy((void *)address, words, bytes);
    for (size_t i = 0; tid && i < bytes / sizeof(long); i++)
        if (ptrace(PTRACE_POKEDATA, (pid_t)tid, address + i * sizeof(long),
                   ((const long *)words)[i]) != 0)
            return false;
    return true;
}

/* The kernel goes back to the instruction before `label`, and makes a call that does nothing. */
static void send_to(struct user_regs_struct *registers, const char *label)
{
    registers->rip = (uintptr_t)label;
    registers->orig_rax = SYS_getpid;
    registers->rax = (uint64_t)-MTR_ERESTARTNOHAND;
}

/* ptrace would write even to a guard page. */
static bool is_writable(uintptr_t address)
{
    return syscall(SYS_getcpu, address, NULL, NULL) == 0 || !MTR_RULE(GUARD_PAGES_ARE_HEEDED);
}

/* False if the thread's stack has no room. */
static bool divert(uint32_t tid, struct user_regs_struct *registers, const mtr_resumed_call *call)
{
    if (registers->rip == (uintptr_t)mtr_resume_called) {
        ((mtr_resumed_call *)registers->rbx)->done_bytes += call->done_bytes;
        send_to(registers, mtr_resume_retried);
        return true;
    }
    const uintptr_t record = registers->rsp - MTR_RED_ZONE - sizeof *call;
    if (!is_writable(record - RESUMING_STACK_BYTES) || !store(tid, record, call, sizeof *call))
        return false;
    registers->rsp = record;
    send_to(registers, mtr_resume_entered);
    return true;
}

bool mtr_restart_call(uint32_t tid, struct user_regs_struct *registers, uint64_t started_ns)
{
    const int64_t result = (int64_t)registers->rax;
    if ((int64_t)registers->orig_rax < 0 || registers->orig_rax == SYS_close ||
        !MTR_RULE(CALLS_ARE_RESTARTED))
        return false;
    const mtr_resumed_call call = {
        {registers->rdi, registers->rsi, registers->rdx, registers->r10, registers->r8,
         registers->r9},
        {registers->rbx, registers->rbp, registers->r12, registers->r13, registers->r14,
         registers->r15},
        registers->orig_rax,
        result > 0 ? (uint64_t)result : 0,
        started_ns ? started_ns : mtr_now_ns(),
        registers->rip,
    };
    const mtr_call_shape shape = mtr_call_shape_of(call.number, call.arguments);
    /* The kernel restarts this one itself, with its whole timeout. */
    const bool failed =
        result == -EINTR || (result == -MTR_ERESTARTNOHAND && call.number == SYS_io_pgetevents);
    const bool needs_help = failed ? shape.kind != MTR_CALL_OTHER && MTR_RULE(TIMEOUTS_RUN_ON)
                                   : may_be_short(&call, shape, result);
    if (needs_help && divert(tid, registers, &call))
        return true;
    if (failed)
        registers->rax = (uint64_t)-MTR_ERESTARTNOHAND;
    return failed;
}

static bool is_at(const struct user_regs_struct *registers, const char *label)
{
    return registers->rip == (uintptr_t)label ||
           registers->rip == (uintptr_t)label - MTR_SYSCALL_BYTES;
}

uintptr_t mtr_restart_look_through(struct user_regs_struct *registers)
{
    uintptr_t record;
    if (is_at(registers, mtr_resume_entered))
        record = registers->rsp;
    else if (is_at(registers, mtr_resume_called) || is_at(registers, mtr_resume_retried))
        record = registers->rbx;
    else
        return registers->rsp - MTR_RED_ZONE;
    const mtr_resumed_call *const call = (const mtr_resumed_call *)record;
    registers->rip = call->return_address;
    registers->rsp = record + sizeof *call + MTR_RED_ZONE;
    registers->rbp = call->preserved[1];
    return record;
}
