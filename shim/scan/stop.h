/* Stops the program's threads and reads their registers. For the helper process only. */
#ifndef MTR_SHIM_STOP_H
#define MTR_SHIM_STOP_H

#include "base/line.h"
#include "base/space.h"
#include "stacks/unwinder.h"

#include <sys/user.h>

/* Leaf functions may use this much below the stack pointer. */
#define MTR_RED_ZONE 128

typedef struct mtr_registers {
    struct user_regs_struct general;
    uint64_t vectors[2688 / 8]; /* the XSAVE area, up to the last vector register */
} mtr_registers;

typedef enum mtr_thread_state {
    MTR_THREAD_FREE,
    MTR_THREAD_STOPPING,
    MTR_THREAD_STOPPED,
} mtr_thread_state;

typedef struct mtr_stopped_thread {
    uint32_t tid;
    mtr_thread_state state;
    int pending_signal; /* taken from it by the stop, and owed */
    uint64_t asked_ns;
    uint64_t released_ns;
    uint64_t asleep_since_ns; /* in the call that the stop interrupted; 0 if not known */
    uintptr_t thread_pointer;
    mtr_frame frame;
    uintptr_t lowest_live; /* the lowest address of its stack that is in use */
    mtr_registers registers;
} mtr_stopped_thread;

/* May be used for one stop after another. Set the first two fields, and zero the rest. */
typedef struct mtr_stop {
    uint32_t pid;
    uint32_t spared[2];  /* threads to leave alone */
    size_t thread_count; /* when the stop was prepared */
    mtr_vector threads;  /* of mtr_stopped_thread */
    mtr_vector sleepers; /* of mtr_sleeper */
} mtr_stop;

bool mtr_stop_spares(const mtr_stop *stop, uint32_t tid);

/* Does what can be done while the threads still run. Call just before each stop. */
void mtr_stop_prepare(mtr_stop *stop);

/* Returns 0, ETIMEDOUT or another errno value. Release the threads in any case. */
int mtr_stop_threads(mtr_stop *stop, uint64_t deadline_ns);

/* Lets go of the threads that have stopped. False if some have yet to, and so need another call. */
bool mtr_stop_release(mtr_stop *stop);

/* Returns when a thread may have stopped, or within a millisecond. */
void mtr_stop_await(uint64_t deadline_ns);

void mtr_stop_explain(int error, mtr_line *failure);

#endif
