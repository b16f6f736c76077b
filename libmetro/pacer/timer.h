/* The arithmetic of the `time` schedule. It knows nothing of the heap, and takes its clock and its
 * step function as arguments, so that tests can simulate it and other work can run under it. */
#ifndef MTR_TIMER_H
#define MTR_TIMER_H

#include "base/progress.h"
#include "base/window.h"

#include <stdbool.h>

#define MTR_STEP_KINDS 8U
#define MTR_LEAST_BUDGET 16
#define MTR_MOST_BUDGET 512

/* Steps of one kind cost about the same for each unit of budget, or if indivisible, in all. */
typedef struct mtr_step_kind {
    uint8_t number; /* under MTR_STEP_KINDS */
    bool indivisible;
} mtr_step_kind;

typedef struct mtr_step {
    mtr_progress progress;
    uint64_t end_ns; /* a step reads the clock, so that nobody reads it twice */
    mtr_step_kind next;
} mtr_step;

typedef mtr_step mtr_step_function(int64_t budget, uint64_t start_ns);

/* What a thread has learnt of the steps that it runs. It starts zeroed. */
typedef struct mtr_stride {
    double cost_ns[MTR_STEP_KINDS];
    mtr_step_kind next;
} mtr_stride;

/* Runs steps, ever smaller as the deadline nears, until it comes, the work is done, or a thread has
 * blocked it for a few microseconds. Always runs one. Returns the last. */
mtr_step mtr_run_steps(mtr_stride *stride, mtr_step_function *step, uint64_t start_ns,
                       uint64_t deadline_ns);

typedef struct mtr_timer {
    uint64_t quantum_ns;
    uint64_t window_ns;
    double wake_up_ns; /* what a wake-up takes from a thread on the same core, beyond the run */
    uint64_t last_end_ns;
    uint64_t last_charge_ns;
    mtr_window account;
} mtr_timer;

typedef struct mtr_slot {
    uint64_t due_ns;
    uint64_t run_ns;
} mtr_slot;

void mtr_timer_init(mtr_timer *timer, uint64_t quantum_ns, uint64_t window_ns);

/* The next run, if runs and their wake-ups are to take at most `share` of any window. */
mtr_slot mtr_timer_next(const mtr_timer *timer, double share);

/* Charges a run. `cpu_ns` is the thread's time on a CPU since the last charge, which leaves out any
 * time that it was preempted and has the kernel's work in it. Returns the share that the program
 * had of the window that ends there. */
double mtr_timer_charge(mtr_timer *timer, mtr_slot slot, uint64_t start_ns, uint64_t end_ns,
                        uint64_t cpu_ns);

#endif
