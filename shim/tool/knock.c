/* Only one thread is stopped, and only once the shim has been seen in the process. It is let go
 * from the same kind of stop, so the kernel restarts its call, or ends it for a signal that has
 * come meanwhile, as it would have. */
#include "tool/knock.h"

#include "base/folder.h"
#include "common/door.h"
#include "scan/sleepers.h"
#include "tool/support.h"

#include <cpuid.h>
#include <elf.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define ADVICE "; start it with --listen"

/* All but glibc's signal for setuid, whose sender holds a lock that pthread_create needs. */
#define BLOCKED_MEANWHILE (~(UINT64_C(1) << 32))

static mtr_range *mappings;
static size_t mapping_count;
static uintptr_t shim_start;

static bool take_mapping(const char *line)
{
    mtr_range *const range = MTR_APPEND(mappings, mapping_count);
    range->start = mtr_take_hex(&line);
    range->end = mtr_take_hex(&line);
    if (!shim_start && mtr_starts_with(line, "r") && strstr(line, "/libmetro-shim.so"))
        shim_start = range->start;
    return true;
}

/* -1 if the thread has ended. */
static int open_of(uint32_t pid, uint32_t tid, const char *name, int flags)
{
    mtr_line path;
    mtr_proc_path(&path, pid, tid, name);
    const int fd = open(path.text, flags | O_CLOEXEC);
    if (fd < 0 && errno != ENOENT && errno != ESRCH)
        mtr_die("process %u is not listening, and may not be traced: %s. Only its own user, or "
                "root, can ask; if that is you" ADVICE,
                (unsigned int)pid, strerror(errno));
    return fd;
}

static bool peek(int memory, uintptr_t address, void *copy, size_t bytes)
{
    return pread(memory, copy, bytes, (off_t)address) == (ssize_t)bytes;
}

static bool has_sign(int memory, uintptr_t door)
{
    uint64_t sign;
    return peek(memory, door - sizeof sign, &sign, sizeof sign) && sign == MTR_DOOR_SIGN;
}

/* 0 if the thread has ended. */
static uintptr_t find_door(uint32_t pid, uint32_t tid, int memory)
{
    const int list = open_of(pid, tid, "maps", O_RDONLY);
    shim_start = mapping_count = 0;
    const int error = mtr_proc_lines(list, take_mapping);
    close(list);
    if (error || !mapping_count)
        return 0;
    if (!shim_start)
        mtr_die("process %u does not run under metro-leaks", (unsigned int)pid);
    Elf64_Ehdr header;
    if (!peek(memory, shim_start, &header, sizeof header))
        return 0;
    return has_sign(memory, shim_start + header.e_entry) ? shim_start + header.e_entry : 0;
}

static uint64_t filter_count;

static bool take_filter_count(const char *line)
{
    static const char key[] = "Seccomp_filters:";
    if (mtr_starts_with(line, key))
        filter_count = strtoull(line + strlen(key), NULL, 10);
    return true;
}

static uint64_t count_filters(uint32_t pid, uint32_t tid)
{
    const int status = open_of(pid, tid, "status", O_RDONLY);
    filter_count = 0;
    mtr_proc_lines(status, take_filter_count);
    close(status);
    return filter_count;
}

static void refuse_the_unsafe(uint32_t pid, uint32_t tid)
{
    uint32_t unused;
    uint32_t features = 0;
    __get_cpuid(1, &unused, &unused, &features, &unused);
    if (!(features & bit_OSXSAVE))
        mtr_die("process %u is not listening, and this CPU lacks XSAVE" ADVICE, (unsigned int)pid);
    if (count_filters(pid, tid) > count_filters((uint32_t)getpid(), 0))
        mtr_die("process %u is not listening, and its seccomp filter might kill it for starting "
                "a thread" ADVICE,
                (unsigned int)pid);
}

/* From any stop or none, to the one on the way out of the kernel. False if the thread has ended. */
static bool interrupt(pid_t tid, bool is_stopped)
{
    for (int status = 0;; is_stopped = true) {
        ptrace(PTRACE_INTERRUPT, tid, NULL, NULL);
        if (is_stopped)
            ptrace(PTRACE_CONT, tid, NULL, (long)WSTOPSIG(status));
        if (waitpid(tid, &status, __WALL) != tid || !WIFSTOPPED(status))
            return false;
        if (status >> 16 == PTRACE_EVENT_STOP)
            return true;
    }
}

static bool await_return(pid_t tid, uintptr_t record)
{
    for (int owed = 0, status;;) {
        ptrace(PTRACE_SYSCALL, tid, NULL, (long)owed);
        if (waitpid(tid, &status, __WALL) != tid || !WIFSTOPPED(status))
            return false;
        const bool is_call = WSTOPSIG(status) == (SIGTRAP | 0x80);
        owed = is_call || status >> 16 ? 0 : WSTOPSIG(status);
        struct user_regs_struct now;
        if (is_call && ptrace(PTRACE_GETREGS, tid, NULL, &now) == 0 &&
            now.orig_rax == SYS_getppid && now.rsp == record)
            return interrupt(tid, true);
    }
}

/* The order is such that the thread can go on from any point, should this process be killed. */
static mtr_door_answer send_through(pid_t tid, int memory, uintptr_t door, mtr_visit visit)
{
    const size_t set_bytes = sizeof visit.blocked_signals;
    /* After an exec, the descriptor reads nothing. */
    if (!has_sign(memory, door) || ptrace(PTRACE_GETREGS, tid, NULL, &visit.registers) != 0 ||
        ptrace(PTRACE_GETSIGMASK, tid, set_bytes, &visit.blocked_signals) != 0)
        return MTR_DOOR_NOT_NOW;
    for (size_t i = 0; i < mapping_count; i++)
        if (mtr_range_has(mappings[i], visit.registers.rsp)) {
            visit.stack_start = mappings[i].start;
            visit.stack_end = mappings[i].end;
        }
    struct user_regs_struct sent = visit.registers;
    sent.rsp = (sent.rsp - MTR_VISIT_GAP - sizeof visit) / 16 * 16;
    sent.rip = door;
    sent.orig_rax = UINT64_MAX;
    if (pwrite(memory, &visit, sizeof visit, (off_t)sent.rsp) != sizeof visit ||
        ptrace(PTRACE_SETREGS, tid, NULL, &sent) != 0)
        return MTR_DOOR_NOT_NOW;
    ptrace(PTRACE_SETSIGMASK, tid, set_bytes, &(uint64_t){BLOCKED_MEANWHILE});
    if (!await_return(tid, sent.rsp) || !peek(memory, sent.rsp, &visit, sizeof visit))
        return MTR_DOOR_NOT_NOW;
    ptrace(PTRACE_SETSIGMASK, tid, set_bytes, &visit.blocked_signals);
    ptrace(PTRACE_SETREGS, tid, NULL, &visit.registers);
    return (mtr_door_answer)visit.answer;
}

static mtr_door_answer visit_thread(uint32_t pid, uint32_t tid, int memory, uintptr_t door)
{
    mtr_sleeper sleeper;
    const size_t count = mtr_sleeper_note(&sleeper, pid, tid);
    mtr_sleepers_date(&sleeper, count);
    /* Another asker may have it, or it may be ending. */
    if (ptrace(PTRACE_SEIZE, (pid_t)tid, NULL, (long)PTRACE_O_TRACESYSGOOD) != 0)
        return MTR_DOOR_NOT_NOW;
    const mtr_visit visit = {.asleep_since_ns = mtr_sleeper_since(&sleeper, count, pid, tid)};
    const mtr_door_answer answer = interrupt((pid_t)tid, false)
                                       ? send_through((pid_t)tid, memory, door, visit)
                                       : MTR_DOOR_NOT_NOW;
    ptrace(PTRACE_DETACH, (pid_t)tid, NULL, NULL);
    return answer;
}

bool mtr_knock(uint32_t pid, uint32_t tid)
{
    const int memory = open_of(pid, tid, "mem", O_RDWR);
    const uintptr_t door = memory < 0 ? 0 : find_door(pid, tid, memory);
    if (door)
        refuse_the_unsafe(pid, tid);
    const mtr_door_answer answer = door ? visit_thread(pid, tid, memory, door) : MTR_DOOR_NOT_NOW;
    close(memory);
    if (answer == MTR_DOOR_TURNED_OFF)
        mtr_die("process %u is a child, and --children no turned its checks off",
                (unsigned int)pid);
    if (answer == MTR_DOOR_FAILED)
        mtr_die("process %u could not start a thread to listen; its stderr may say why",
                (unsigned int)pid);
    return answer == MTR_DOOR_OPEN;
}
