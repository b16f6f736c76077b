/* The code in which a program's thread finishes a system call that a stop cut short. */
#ifndef MTR_SHIM_RESUME_H
#define MTR_SHIM_RESUME_H

#include "base/compiler.h"
#include "scan/restart.h"

/* It lies just below the thread's red zone. resume.c's assembly knows the layout. */
typedef struct mtr_resumed_call {
    uint64_t arguments[MTR_CALL_ARGUMENTS];
    uint64_t preserved[6]; /* rbx, rbp and r12 to r15 */
    uint64_t number;
    uint64_t done_bytes;
    uint64_t started_ns;
    uint64_t return_address;
} mtr_resumed_call;

typedef enum mtr_call_kind {
    MTR_CALL_OTHER,
    MTR_CALL_MILLISECONDS, /* an argument is a timeout in those */
    MTR_CALL_TIMESPEC,     /* an argument points to a timeout */
    MTR_CALL_RING,         /* io_uring_enter, whose timeout is one step further away */
    MTR_CALL_RECEIVE,      /* on a socket, it has that socket's timeout */
    MTR_CALL_SEND,
} mtr_call_kind;

typedef struct mtr_call_shape {
    mtr_call_kind kind;
    uint8_t place; /* of the timeout among the arguments; for a socket, of the flags, or 0 */
} mtr_call_shape;

/* A call that is to wait for ever is of kind MTR_CALL_OTHER. */
mtr_call_shape mtr_call_shape_of(uint64_t number, const uint64_t arguments[MTR_CALL_ARGUMENTS]);

/* Each label follows a syscall instruction, where the kernel can restart the thread. */
extern MTR_INTERNAL const char mtr_resume_entered[]; /* the stack pointer is at the record */
extern MTR_INTERNAL const char mtr_resume_called[];  /* rbx is, and the call is part of the work */
extern MTR_INTERNAL const char mtr_resume_retried[]; /* likewise, and the work is to be redone */

#endif
