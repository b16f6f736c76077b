/* Hides a stop from a thread that was in a system call. For the thread's tracer. */
#ifndef MTR_SHIM_RESTART_H
#define MTR_SHIM_RESTART_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/user.h>

#define MTR_CALL_ARGUMENTS 6
#define MTR_SYSCALL_BYTES 2

/* The kernel's own codes for "restart this call". A signal handler that runs first turns the second
 * and the third into EINTR. */
#define MTR_ERESTARTSYS 512
#define MTR_ERESTARTNOHAND 514
#define MTR_ERESTART_RESTARTBLOCK 516

/* Changes a stopped thread's `registers` so that a call which the stop cut short goes on, and
 * returns whether it did. `tid` is 0 if the caller is that thread, sent elsewhere for a while.
 * `started_ns` is when the call began, or 0 if that is not known. */
bool mtr_restart_call(uint32_t tid, struct user_regs_struct *registers, uint64_t started_ns);

/* If the thread is going on with such a call, changes `registers` to the frame that the program
 * made it from. Returns the lowest address of its stack that is in use. */
uintptr_t mtr_restart_look_through(struct user_regs_struct *registers);

#endif
