/* Hides a stop from a thread that was in a system call. For the thread's tracer. */
#ifndef MTR_SHIM_RESTART_H
#define MTR_SHIM_RESTART_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/user.h>

#define MTR_CALL_ARGUMENTS 6

/* Whether the call may have a timeout that a plain restart would begin afresh. */
bool mtr_restart_needs_start(uint64_t number, const uint64_t arguments[MTR_CALL_ARGUMENTS]);

/* Arranges that a call which the stop cut short goes on. `registers` are the thread's, and are
 * left as they are. `started_ns` is when the call began, or 0 if that is not known. */
void mtr_restart_call(uint32_t tid, const struct user_regs_struct *registers, uint64_t started_ns);

/* If the thread is going on with such a call, changes `registers` to the frame that the program
 * made it from. Returns the lowest address of its stack that is in use. */
uintptr_t mtr_restart_look_through(struct user_regs_struct *registers);

#endif
