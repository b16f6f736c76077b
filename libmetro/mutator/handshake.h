/* Handshakes, in place of safepoints.
 *
 *     thread:     inside = 1;  read my gate;  do the operation;  inside = 0
 *     collector:  publish the phase;  shut every gate;  membarrier();
 *                 wait until each thread is outside, or has acknowledged
 *
 * When a handshake is complete, every operation that began under an earlier phase has ended, and
 * every later one sees all that the collector did before it. Only the collector ever waits. */
#ifndef MTR_HANDSHAKE_H
#define MTR_HANDSHAKE_H

#include "base/progress.h"
#include "base/rules.h"
#include "mutator/thread.h"

/* A phase is these flags under an epoch. A new epoch voids the free blocks that threads have. */
enum {
    MTR_SHADE_OLD = 1, /* shade what is overwritten in a handle */
    MTR_SHADE_NEW = 2, /* shade what is put in a handle or a scope */
    MTR_FOLLOW = 4,    /* handles may lead to objects that are moving, or have moved */
    MTR_CANCEL = 8,    /* objects may be flagged as copying */
    MTR_FENCE = 16,    /* there is no membarrier, so each section fences for itself */
    MTR_DEBUG = 32,    /* see MTR_DEBUG_CALLS */
};
#define MTR_EPOCH_SHIFT 8

#define MTR_GATE_SHUT UINT32_MAX
#define MTR_GATE_UNACKNOWLEDGED (UINT32_C(1) << 31)

static inline uint64_t mtr_epoch_of(uint64_t phase)
{
    return phase >> MTR_EPOCH_SHIFT;
}

/* ---- The thread's side ---- */

void mtr_catch_up(mtr_thread *self);

/* Starts a section, in which self->phase is the phase to obey. */
static inline mtr_thread *mtr_enter(void)
{
    mtr_thread *const self = mtr_self();
    if (metro_enter_(&self->shared) & MTR_GATE_UNACKNOWLEDGED ||
        self->phase & (MTR_FENCE | MTR_DEBUG))
        mtr_catch_up(self);
    return self;
}

static inline void mtr_leave(mtr_thread *self)
{
    metro_leave_(&self->shared);
}

static inline uint32_t mtr_borrow_depth(const mtr_thread *self)
{
    return atomic_load_explicit(&self->shared.borrows, memory_order_relaxed);
}

/* ---- The collector's side ---- */

/* Puts every thread in a new epoch with no barrier on. No thread may be inside. */
void mtr_handshake_reset(bool has_membarrier);

uint64_t mtr_phase(void);

/* Starts a handshake for the phase with these flags. If it only lifts barriers, and nothing depends
 * on when, `wait` may be false: then it is done once every gate is shut. */
void mtr_handshake_start(uint32_t flags, bool new_epoch, bool wait);

/* Deals with a bounded number of threads. */
mtr_progress mtr_handshake_step(void);

/* After MTR_BLOCKED: the thread that it waits for, if it is one. */
const mtr_thread *mtr_handshake_blocker(void);

#endif
