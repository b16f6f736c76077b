/* The program expects a syscall instruction to change rax, rcx and r11, and nothing else. So this
 * code uses no vector register and no errno, calls nothing in libc, and takes little stack. It has
 * unwind tables, since the thread may be cancelled here. */
#include "scan/resume.h"

#include "base/clock.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stddef.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <time.h>

/* Not a result of any call: another stop has interrupted it. */
#define RETRY (-4096)

/* Of io_uring_enter. */
#define RING_HAS_ARGUMENTS 0x08
#define RING_HAS_NO_PLAIN_TIMEOUT 0x60

_Static_assert(sizeof(mtr_resumed_call) == 128 && offsetof(mtr_resumed_call, return_address) == 120,
               "the assembly knows the layout");

MTR_INTERNAL int64_t mtr_resume_finish(mtr_resumed_call *call, int64_t entered);
MTR_INTERNAL int64_t mtr_resume_syscall(mtr_resumed_call *call, uint64_t number,
                                        const uint64_t arguments[MTR_CALL_ARGUMENTS]);

__asm__(".pushsection .text\n"
        ".irp name, entered, called, retried, syscall\n"
        "    .globl mtr_resume_\\name\n"
        "    .hidden mtr_resume_\\name\n"
        ".endr\n"
        ".macro mtr_load_arguments from\n"
        "    mov (\\from), %rdi; mov 8(\\from), %rsi; mov 16(\\from), %rdx\n"
        "    mov 24(\\from), %r10; mov 32(\\from), %r8; mov 40(\\from), %r9\n"
        ".endm\n"

        "    .cfi_startproc\n"
        "    .cfi_def_cfa_offset 256\n"
        "    .cfi_offset %rip, -136\n"
        "    syscall\n"
        "mtr_resume_entered:\n"
        "    mov %rsp, %rdi\n"
        "    mov %rax, %rsi\n"
        "    call mtr_resume_finish\n"
        "    mtr_load_arguments %rsp\n"
        "    mov 120(%rsp), %rcx\n"
        "    .cfi_register %rip, %rcx\n"
        "    add $256, %rsp\n"
        "    .cfi_def_cfa_offset 0\n"
        "    jmp *%rcx\n"
        "    .cfi_endproc\n"

        "mtr_resume_syscall:\n"
        "    .cfi_startproc\n"
        "    push %rbx\n"
        "    .cfi_def_cfa_offset 16\n"
        "    .cfi_offset %rbx, -16\n"
        "    mov %rdi, %rbx\n"
        "    mov %rsi, %rax\n"
        "    mov %rdx, %rcx\n"
        "    mtr_load_arguments %rcx\n"
        "    syscall\n"
        "mtr_resume_called:\n"
        "    jmp 1f\n"
        "    syscall\n"
        "mtr_resume_retried:\n"
        "    test %rax, %rax\n"
        "    js 1f\n"
        "    mov $-4096, %rax\n"
        "1:  pop %rbx\n"
        "    .cfi_def_cfa_offset 8\n"
        "    ret\n"
        "    .cfi_endproc\n"
        ".popsection");

MTR_NO_VECTORS mtr_call_shape mtr_call_shape_of(uint64_t number,
                                                const uint64_t arguments[MTR_CALL_ARGUMENTS])
{
    uint8_t place = 0;
    switch (number) {
    case SYS_epoll_wait:
    case SYS_epoll_pwait:
        return (mtr_call_shape){(int)arguments[3] > 0 ? MTR_CALL_MILLISECONDS : MTR_CALL_OTHER, 3};
    case SYS_io_uring_enter:
        if ((arguments[3] & (RING_HAS_ARGUMENTS | RING_HAS_NO_PLAIN_TIMEOUT)) != RING_HAS_ARGUMENTS)
            break;
        return (mtr_call_shape){MTR_CALL_RING, 4};
    case SYS_rt_sigtimedwait:
        place = 2;
        break;
    case SYS_epoll_pwait2:
    case SYS_semtimedop:
        place = 3;
        break;
    case SYS_io_getevents:
    case SYS_io_pgetevents:
        place = 4;
        break;
    case SYS_read:
    case SYS_readv:
    case SYS_accept:
    case SYS_accept4:
        return (mtr_call_shape){MTR_CALL_RECEIVE, 0};
    case SYS_recvmsg:
        return (mtr_call_shape){MTR_CALL_RECEIVE, 2};
    case SYS_recvfrom:
    case SYS_recvmmsg:
        return (mtr_call_shape){MTR_CALL_RECEIVE, 3};
    case SYS_write:
    case SYS_writev:
    case SYS_connect:
    case SYS_sendfile:
        return (mtr_call_shape){MTR_CALL_SEND, 0};
    case SYS_sendmsg:
        return (mtr_call_shape){MTR_CALL_SEND, 2};
    case SYS_sendto:
    case SYS_sendmmsg:
        return (mtr_call_shape){MTR_CALL_SEND, 3};
    default:
        break;
    }
    return (mtr_call_shape){place && arguments[place] ? MTR_CALL_TIMESPEC : MTR_CALL_OTHER, place};
}

static MTR_NO_VECTORS int64_t make(mtr_resumed_call *call, uint64_t number, uint64_t first,
                                   uint64_t second, uint64_t third, uint64_t fourth)
{
    const uint64_t arguments[MTR_CALL_ARGUMENTS] = {first, second, third, fourth};
    return mtr_resume_syscall(call, number, arguments);
}

/* What is left of a timeout. */
static MTR_NO_VECTORS struct timespec left_of(mtr_resumed_call *call, time_t seconds,
                                              long nanoseconds)
{
    struct timespec now = {0};
    make(call, SYS_clock_gettime, CLOCK_MONOTONIC, (uintptr_t)&now, 0, 0);
    const uint64_t spent_ns =
        (uint64_t)now.tv_sec * MTR_SECOND + (uint64_t)now.tv_nsec - call->started_ns;
    struct timespec left = {seconds - (time_t)(spent_ns / MTR_SECOND),
                            nanoseconds - (long)(spent_ns % MTR_SECOND)};
    if (left.tv_nsec < 0) {
        left.tv_sec--;
        left.tv_nsec += (long)MTR_SECOND;
    }
    return left.tv_sec < 0 ? (struct timespec){0} : left;
}

static MTR_NO_VECTORS int64_t wait_for_the_rest(mtr_resumed_call *call, mtr_call_shape shape)
{
    const uint64_t *const given = call->arguments;
    uint64_t arguments[MTR_CALL_ARGUMENTS] = {given[0], given[1], given[2],
                                              given[3], given[4], given[5]};
    uint64_t *timeout = &arguments[shape.place];
    uint64_t ring_arguments[3];
    struct timespec left;
    if (shape.kind == MTR_CALL_RING) {
        for (size_t i = 0; i < 3; i++)
            ring_arguments[i] = ((const volatile uint64_t *)*timeout)[i];
        *timeout = (uintptr_t)ring_arguments;
        timeout = &ring_arguments[2];
    }
    if (shape.kind == MTR_CALL_MILLISECONDS) {
        left = left_of(call, (int)*timeout / 1000, (int)*timeout % 1000 * (long)MTR_MS);
        *timeout = (uint64_t)left.tv_sec * 1000 + ((uint64_t)left.tv_nsec + MTR_MS - 1) / MTR_MS;
    } else if (*timeout) {
        const struct timespec *const whole = (const struct timespec *)*timeout;
        left = left_of(call, whole->tv_sec, whole->tv_nsec);
        *timeout = (uintptr_t)&left;
    }
    return mtr_resume_syscall(call, call->number, arguments);
}

/* Leaves the value as it is unless the descriptor is a socket. */
static MTR_NO_VECTORS void get_option(mtr_resumed_call *call, uint64_t name, void *value,
                                      socklen_t bytes)
{
    const uint64_t arguments[MTR_CALL_ARGUMENTS] = {call->arguments[0], SOL_SOCKET, name,
                                                    (uintptr_t)value, (uintptr_t)&bytes};
    mtr_resume_syscall(call, SYS_getsockopt, arguments);
}

/* Sits out what is left of a socket's timeout. Returns 0 to go ahead, or the call's failure. */
static MTR_NO_VECTORS int64_t await_socket(mtr_resumed_call *call, bool sends)
{
    struct timeval whole = {0};
    get_option(call, sends ? SO_SNDTIMEO : SO_RCVTIMEO, &whole, sizeof whole);
    if (!whole.tv_sec && !whole.tv_usec)
        return 0;
    struct timespec left = left_of(call, whole.tv_sec, whole.tv_usec * (long)MTR_US);
    struct pollfd socket = {(int)call->arguments[0], sends ? POLLOUT : POLLIN, 0};
    const int64_t ready = left.tv_sec || left.tv_nsec
                              ? make(call, SYS_ppoll, (uintptr_t)&socket, 1, (uintptr_t)&left, 0)
                              : 0;
    if (ready)
        return ready < 0 ? ready : 0;
    int family = 0;
    get_option(call, SO_DOMAIN, &family, sizeof family);
    return call->number == SYS_connect && family != AF_UNIX ? -EINPROGRESS : -EAGAIN;
}

/* The first stretch of the program's buffers that has not been moved. Empty at their end. */
static MTR_NO_VECTORS struct iovec next_piece(const mtr_resumed_call *call)
{
    const struct iovec only = {(void *)call->arguments[1], call->arguments[2]};
    const struct iovec *pieces = &only;
    size_t count = 1;
    if (call->number == SYS_writev) {
        pieces = only.iov_base;
        count = only.iov_len;
    } else if (call->number == SYS_sendmsg || call->number == SYS_recvmsg) {
        const struct msghdr *const message = only.iov_base;
        pieces = message->msg_iov;
        count = message->msg_iovlen;
    }
    size_t skipped = call->done_bytes;
    for (size_t i = 0; i < count; skipped -= pieces[i++].iov_len)
        if (skipped < pieces[i].iov_len)
            return (struct iovec){(char *)pieces[i].iov_base + skipped,
                                  pieces[i].iov_len - skipped};
    return (struct iovec){0};
}

/* Returns RETRY if there is more to do. */
static MTR_NO_VECTORS int64_t move_more(mtr_resumed_call *call, mtr_call_shape shape)
{
    const uint64_t fd = call->arguments[0];
    const bool sends = shape.kind == MTR_CALL_SEND;
    const struct iovec piece = next_piece(call);
    if (!piece.iov_len)
        return 0;
    int type = SOCK_STREAM;
    get_option(call, SO_TYPE, &type, sizeof type);
    if (type != SOCK_STREAM || make(call, SYS_fcntl, fd, F_GETFL, 0, 0) & O_NONBLOCK ||
        await_socket(call, sends) != 0)
        return 0;
    const uint64_t number = !shape.place ? SYS_write : sends ? SYS_sendto : SYS_recvfrom;
    const int64_t moved = make(call, number, fd, (uintptr_t)piece.iov_base, piece.iov_len,
                               call->arguments[shape.place]);
    if (moved > 0)
        call->done_bytes += (uint64_t)moved;
    return moved == (int64_t)piece.iov_len ? RETRY : moved;
}

/* For recvmmsg, which counts messages. It keeps its interruption as the socket's next error. */
static MTR_NO_VECTORS int64_t receive_more(mtr_resumed_call *call)
{
    const uint64_t *const given = call->arguments;
    const struct timespec *const left = (const struct timespec *)given[4];
    if (make(call, SYS_fcntl, given[0], F_GETFL, 0, 0) & O_NONBLOCK ||
        call->done_bytes >= (uint32_t)given[2] || (left && !left->tv_sec && !left->tv_nsec))
        return 0;
    get_option(call, SO_ERROR, &(int){0}, sizeof(int));
    if (await_socket(call, false) != 0)
        return 0;
    const uint64_t arguments[MTR_CALL_ARGUMENTS] = {
        given[0], given[1] + call->done_bytes * sizeof(struct mmsghdr),
        (uint32_t)given[2] - call->done_bytes, given[3], given[4]};
    const int64_t count = mtr_resume_syscall(call, SYS_recvmmsg, arguments);
    if (count > 0)
        call->done_bytes += (uint64_t)count;
    return count;
}

MTR_NO_VECTORS int64_t mtr_resume_finish(mtr_resumed_call *call, int64_t entered)
{
    const mtr_call_shape shape = mtr_call_shape_of(call->number, call->arguments);
    int64_t result = entered == -EINTR ? entered : RETRY;
    while (result == RETRY) {
        if (shape.kind != MTR_CALL_RECEIVE && shape.kind != MTR_CALL_SEND)
            result = wait_for_the_rest(call, shape);
        else if (call->done_bytes)
            result = call->number == SYS_recvmmsg ? receive_more(call) : move_more(call, shape);
        else if (!(result = await_socket(call, shape.kind == MTR_CALL_SEND)))
            result = mtr_resume_syscall(call, call->number, call->arguments);
    }
    return call->done_bytes ? (int64_t)call->done_bytes : result;
}
