/* All use of libunwind. Every call but the first needs the tables lock. */
#ifndef MTR_SHIM_UNWINDER_H
#define MTR_SHIM_UNWINDER_H

#include <stdbool.h>
#include <stdint.h>

/* What a walk knows of a frame. `ip` is a return address: one past an instruction in it. */
typedef struct mtr_frame {
    uintptr_t ip;
    uintptr_t sp;
    uintptr_t bp;
} mtr_frame;

/* How to get from a frame to its caller. The caller's sp is called the CFA, and the return address
 * lies just below it. */
typedef enum mtr_rule_kind {
    MTR_RULE_NONE,    /* not learnt yet */
    MTR_RULE_FROM_SP, /* CFA = sp + cfa_offset; bp is saved at CFA + bp_offset, unless that is 0 */
    MTR_RULE_FROM_BP, /* CFA = bp + cfa_offset; likewise */
    MTR_RULE_REALIGNED, /* CFA is saved at bp + cfa_offset, and bp at bp */
    MTR_RULE_SIGNAL,    /* sp points to a ucontext_t */
    MTR_RULE_OUTERMOST,
    MTR_RULE_UNKNOWN,
} mtr_rule_kind;

typedef struct mtr_rule {
    int32_t cfa_offset;
    uint16_t module;
    int8_t bp_offset_words;
    uint8_t kind;
} mtr_rule;

#define MTR_SAVED_REGISTERS 6

/* A frame, with the registers that its callees must preserve. */
typedef struct mtr_caller {
    mtr_frame frame;
    uintptr_t saved[MTR_SAVED_REGISTERS];
} mtr_caller;

/* Call once, while the process has one thread. */
bool mtr_unwinder_start(void);
bool mtr_unwinder_is_ready(void);

/* The rule for a return address, but for its module. */
mtr_rule mtr_unwinder_derive(uintptr_t ip);

/* Finds who called `function`, which must be among the few nearest callers. */
bool mtr_unwinder_find_caller(uintptr_t function, mtr_caller *caller);

#endif
