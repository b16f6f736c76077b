/* The record of each program thread.
 *
 * A record outlives its thread and goes to the next one that attaches, with its free blocks. So the
 * collector reads records with no lock, and an exiting thread never waits for it. */
#ifndef MTR_THREAD_H
#define MTR_THREAD_H

#include "base/window.h"
#include "heap/heap.h"
#include "mutator/stack.h"
#include "trace/ring.h"

/* Where a thread is in the span that it owns of one size class. */
typedef struct mtr_cursor {
    uint32_t span; /* 0 if it has none */
    uint16_t block;
    bool zeroed;
} mtr_cursor;

#define MTR_PEEKS_REMEMBERED 256U

typedef struct mtr_thread {
    metro_thread_ shared; /* what the inline paths see */

    /* Owner only. */
    uint64_t phase;   /* as of the last handshake that it acknowledged */
    mtr_stack *stack; /* the one that it is on */
    mtr_cursor cursors[MTR_CLASS_COUNT];
    uint64_t unreported_bytes; /* taken since the pacer last charged for them */
    uint64_t debt;             /* units of the collector's work that it owes */
    uint64_t hashes_given;
    _Atomic bool is_requesting; /* it may be changing the pools, outside any section */
    bool is_realtime;
    bool is_exiting;
    mtr_ring *ring; /* NULL until it is first traced */
    mtr_window stalls;
    size_t peek_count; /* in this borrow, under `check` */
    uintptr_t peeked[MTR_PEEKS_REMEMBERED];

    /* Constant while the collector runs. */
    struct mtr_thread *next;

    mtr_stack own;

    struct mtr_thread *next_idle; /* under the registry's lock */
    _Atomic bool attached;
    _Atomic uint32_t id; /* the kernel's */

    _Alignas(MTR_CACHE_LINE) metro_slot_ slots[];
} mtr_thread;

static inline mtr_thread *mtr_self(void)
{
    return (mtr_thread *)(void *)metro_attached_();
}

/* For calls that can fail; mtr_self stops the program instead. 0, or -1 with errno and a message.
 */
int mtr_thread_attach(void);

/* Every record, attached or not, through `next`. New ones go in front. */
mtr_thread *mtr_threads(void);

uint64_t mtr_thread_count(void);
uint64_t mtr_realtime_count(void);

/* Its ring, while tracing is on. NULL if there is no memory for one. */
mtr_ring *mtr_thread_ring(mtr_thread *self);

void mtr_thread_set_realtime(mtr_thread *self, bool realtime);

/* Makes `count` slots from `first` usable, or stops the program with a message. */
void mtr_thread_grow(mtr_thread *self, const metro_slot_ *first, size_t count);

static inline void mtr_thread_need_slots(mtr_thread *self, const metro_slot_ *first, size_t count)
{
    if ((size_t)(self->shared.limit - first) < count)
        mtr_thread_grow(self, first, count);
}

/* Returns the memory of slots that are no longer in use to the system. */
void mtr_thread_trim(mtr_thread *self);

/* In the child, the threads that it does not have are detached. True if one of them may have left
 * the heap's tables half changed. */
void mtr_threads_before_fork(void);
bool mtr_threads_after_fork(bool in_child);

/* For shutdown: empties every scope, and frees the records that no thread needs. */
void mtr_threads_reset(void);

#endif
