/* Where a thread of the program's starts the listener for metro-leaks --check: see common/door.h.
 *
 * The thread was stopped anywhere, so it first looks at its own frames, and goes on only if they
 * show that it could have called pthread_create there itself. It runs on a stack of its own, since
 * the program's may be small. If the asker dies meanwhile, it finds its own way back. */
#include "common/door.h"

#include "base/lock.h"
#include "base/rules.h"
#include "live/service.h"
#include "scan/resume.h"
#include "scan/stop.h"
#include "stacks/modules.h"
#include "stacks/rules.h"

#include <errno.h>
#include <gnu/libc-version.h>
#include <linux/futex.h>
#include <sys/auxv.h>
#include <sys/syscall.h>
#include <xmmintrin.h>

#define TEXT(macro) QUOTED(macro)
#define QUOTED(text) #text

#define DEFAULT_MXCSR 0x1f80

_Static_assert(MTR_VISIT_GAP >= MTR_RED_ZONE + sizeof(mtr_resumed_call), "a call can be resumed");
_Static_assert(offsetof(mtr_visit, blocked_signals) == 216, "the assembly knows the layout");

MTR_INTERNAL void mtr_door_enter(mtr_visit *visit);
MTR_INTERNAL void mtr_door_leave_alone(struct user_regs_struct *registers);

/* clang-format off */
__asm__(".pushsection .text\n"
        ".globl mtr_door\n"
        ".hidden mtr_door\n"
        "    .quad " TEXT(MTR_DOOR_SIGN) "\n"
        "mtr_door:\n"
        "    .cfi_startproc\n"
        "    .cfi_undefined %rip\n"
        "    cld\n"
        "    mov %rsp, %rbx\n"
        /* 128 KiB, private and writable. The last page takes the vector registers. */
        "    xor %edi, %edi; mov $0x20000, %esi; mov $3, %edx\n"
        "    mov $0x22, %r10d; mov $-1, %r8; xor %r9d, %r9d\n"
        "    mov $" TEXT(SYS_mmap) ", %eax; syscall\n"
        "    test %rax, %rax\n"
        "    js 1f\n"
        "    lea 0x1f000(%rax), %rsp\n"
        "    mov $0xe7, %eax; xor %edx, %edx; xsave64 (%rsp)\n"
        "    mov %rbx, %rdi\n"
        "    call mtr_door_enter\n"
        "    mov $0xe7, %eax; xor %edx, %edx; xrstor64 (%rsp)\n"
        "    lea -0x1f000(%rsp), %rdi; mov $0x20000, %esi\n"
        "    mov %rbx, %rsp\n"
        "    mov $" TEXT(SYS_munmap) ", %eax; syscall\n"
        "1:  mov $" TEXT(SYS_getppid) ", %eax; syscall\n"

        /* The asker is gone. The record begins with what iretq takes, after the other registers. */
        "    mov %rsp, %rdi\n"
        "    call mtr_door_leave_alone\n"
        "    mov $2, %edi; lea 216(%rsp), %rsi; xor %edx, %edx; mov $8, %r10d\n"
        "    mov $" TEXT(SYS_rt_sigprocmask) ", %eax; syscall\n"
        "    .irp r, r15, r14, r13, r12, rbp, rbx, r11, r10, r9, r8, rax, rcx, rdx, rsi, rdi\n"
        "        pop %\\r\n"
        "    .endr\n"
        "    add $8, %rsp\n"
        "    iretq\n"
        "    .cfi_endproc\n"
        ".popsection");
/* clang-format on */

/* Does for an interrupted call what the kernel would have. */
MTR_NO_VECTORS void mtr_door_leave_alone(struct user_regs_struct *registers)
{
    const int64_t error = -(int64_t)registers->rax;
    if ((int64_t)registers->orig_rax < 0 || error < MTR_ERESTARTSYS ||
        error > MTR_ERESTART_RESTARTBLOCK)
        return;
    registers->rax = error == MTR_ERESTART_RESTARTBLOCK ? SYS_restart_syscall : registers->orig_rax;
    registers->rip -= MTR_SYSCALL_BYTES;
}

/* glibc waits for its own locks with plain FUTEX_WAIT, and may hold others then. */
static bool is_waiting(const struct user_regs_struct *registers)
{
    const int64_t error = -(int64_t)registers->rax;
    return (int64_t)registers->orig_rax >= 0 &&
           (error == EINTR || error == MTR_ERESTARTSYS || error == MTR_ERESTARTNOHAND ||
            error == MTR_ERESTART_RESTARTBLOCK) &&
           (registers->orig_rax != SYS_futex ||
            ((int)registers->rsi & FUTEX_CMD_MASK) == FUTEX_WAIT_BITSET);
}

static bool lies_with(uintptr_t ip, uintptr_t address)
{
    return mtr_range_has(mtr_object_range(address), ip - 1);
}

static bool is_in_libc(uintptr_t ip)
{
    return lies_with(ip, (uintptr_t)gnu_get_libc_version());
}

static bool is_programs(uintptr_t ip)
{
    return !is_in_libc(ip) && !lies_with(ip, (uintptr_t)mtr_door_enter) &&
           !lies_with(ip, _r_debug.r_ldbase) && !lies_with(ip, getauxval(AT_SYSINFO_EHDR));
}

/* From the innermost, the frames must be: libc's, if it is waiting; the program's; and those that
 * started the thread. That rules out a signal handler, and a callback from libc or the loader. */
static bool is_safe(const mtr_visit *visit)
{
    struct user_regs_struct registers = visit->registers;
    mtr_restart_look_through(&registers);
    const mtr_range stack = {visit->stack_start, visit->stack_end};
    bool has_met_program = false;
    bool has_left_program = false;
    if (atomic_load(&mtr_tables_lock.owner) == mtr_thread_pointer())
        return false;
    for (mtr_frame frame = {registers.rip + 1, registers.rsp, registers.rbp};;) {
        const bool is_own = is_programs(frame.ip);
        if (!is_own && !has_met_program && !(is_in_libc(frame.ip) && is_waiting(&registers)))
            return false;
        const mtr_rule rule = mtr_rule_for(frame.ip);
        if (rule.kind == MTR_RULE_OUTERMOST)
            return has_met_program;
        if (rule.kind == MTR_RULE_SIGNAL || (is_own && has_left_program) ||
            !mtr_frame_step_within(stack, &frame, rule))
            return false;
        has_left_program |= has_met_program && !is_own;
        has_met_program |= is_own;
    }
}

void mtr_door_enter(mtr_visit *visit)
{
    visit->answer = MTR_DOOR_NOT_NOW;
    if (mtr_service_is_ready()) {
        const int saved_errno = errno;
        /* The new thread inherits this, and the program may have asked for traps. */
        _mm_setcsr(DEFAULT_MXCSR);
        if (is_safe(visit) || !MTR_RULE(ONLY_SAFE_THREADS_ANSWER))
            visit->answer = mtr_service_summon();
        MTR_RACE_POINT(VISITED);
        errno = saved_errno;
    }
    mtr_restart_call(0, &visit->registers, visit->asleep_since_ns);
}
