/* Where each thread's stack lies. glibc keeps the stacks of ended threads mapped for reuse, so a
 * scan must know them to leave them out. */
#ifndef MTR_SHIM_THREADS_H
#define MTR_SHIM_THREADS_H

#include "base/space.h"

typedef struct mtr_thread_stack {
    uintptr_t thread_pointer;
    mtr_range range;  /* with the static TLS and glibc's descriptor, which are at its top */
    uintptr_t base;   /* the thread's own frames lie below this */
    bool is_programs; /* given by pthread_attr_setstack, so it is the program's again afterwards */
} mtr_thread_stack;

/* Records the calling thread. */
void mtr_thread_stack_enter(uintptr_t base, bool is_programs);

/* Both need the tables lock. Entries outlive their threads, and even their mappings. */
const mtr_thread_stack *mtr_thread_stacks(size_t *count);
void mtr_thread_stacks_keep_only_own(void);

#endif
