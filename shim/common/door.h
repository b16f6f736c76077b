/* How metro-leaks --check has a process start its listener. It stops a thread with ptrace, writes
 * an mtr_visit on its stack, and sends it to the shim's ELF entry point with signals blocked. When
 * the thread calls getppid, with its stack pointer back at the record, the visit is over. */
#ifndef MTR_DOOR_H
#define MTR_DOOR_H

#include <stdint.h>
#include <sys/user.h>

/* The word before the entry point: "mtrdoor1". It changes with anything in this file. */
#define MTR_DOOR_SIGN 0x31726f6f6472746d

/* The record lies at least this far below the thread's stack pointer. */
#define MTR_VISIT_GAP 256

typedef enum mtr_door_answer {
    MTR_DOOR_FAILED,
    MTR_DOOR_OPEN,
    MTR_DOOR_NOT_NOW,
    MTR_DOOR_TURNED_OFF,
} mtr_door_answer;

typedef struct mtr_visit {
    struct user_regs_struct registers; /* as they were; afterwards, as they are to be */
    uint64_t blocked_signals;          /* as they were */
    uint64_t stack_start, stack_end;   /* the mapping that the stack pointer is in */
    uint64_t asleep_since_ns;          /* or 0 */
    uint64_t answer;
} mtr_visit;

#endif
