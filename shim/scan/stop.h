/* Stops the program's threads and reads their registers. For the helper process only. */
#ifndef MTR_SHIM_STOP_H
#define MTR_SHIM_STOP_H

#include "base/line.h"
#include "base/space.h"
#include "stacks/unwinder.h"

/* Leaf functions may use this much below the stack pointer. */
#define MTR_RED_ZONE 128

typedef struct mtr_stopped_thread {
    uint32_t tid;
    int pending_signal; /* taken from it by the stop, and owed */
    bool is_traced;     /* false for the thread that asked for the check */
    uintptr_t thread_pointer;
    mtr_frame frame;
    uintptr_t lowest_live; /* the lowest address of its stack that is in use */
    mtr_range registers;   /* a copy, in the scratch zone */
} mtr_stopped_thread;

/* Adds to `threads`, of mtr_stopped_thread, each thread of `pid` that is not in it yet. */
bool mtr_threads_stop(uint32_t pid, mtr_vector *threads, mtr_line *failure);

void mtr_threads_resume(const mtr_vector *threads);

#endif
