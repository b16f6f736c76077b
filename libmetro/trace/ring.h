/* Rings of records, each with one producer at a time, and the writer thread as its consumer.
 *
 * A producer never waits, and makes no system call: a record that does not fit is counted and
 * dropped. Rings are reused and never unmapped, so threads may go on writing while the process
 * exits. Every record names its thread, so a ring may change hands before it is drained. */
#ifndef MTR_RING_H
#define MTR_RING_H

#include "base/counter.h"
#include "trace/format.h"

#include <stdbool.h>
#include <stddef.h>

#define MTR_RING_WORDS ((size_t)1 << 17)

typedef struct mtr_ring {
    /* The producer writes these. */
    _Atomic uint64_t put_words;
    mtr_counter dropped;
    _Atomic uint32_t thread; /* 0 if it is no one thread's */
    _Atomic uint32_t role;
    _Atomic bool is_taken;
    uint32_t noted_pass;
    uint16_t noted_cpu;
    bool is_touched;

    /* The consumer writes these. */
    _Alignas(64) _Atomic uint64_t drained_words;
    uint64_t reported_drops;
    bool was_silent; /* in the last pass */
    char reported_name[16];

    struct mtr_ring *next; /* constant */
    _Alignas(64) uint64_t words[MTR_RING_WORDS];
} mtr_ring;

/* The consumer's count of its passes, and of the records that had no ring to go to. */
extern _Atomic uint32_t mtr_ring_pass;
extern mtr_counter mtr_ringless_drops;

/* Every ring, through `next`. */
mtr_ring *mtr_rings(void);

/* NULL if there is no memory, which the calls below take as a ring that is always full. */
mtr_ring *mtr_ring_take(void);
void mtr_ring_give(mtr_ring *ring);

/* Makes it the calling thread's, and records that thread's name and role. */
void mtr_ring_adopt(mtr_ring *ring, mtr_trace_role role);

/* Takes the ring's page faults now. */
void mtr_ring_touch(mtr_ring *ring);

/* Fills in the thread and the CPU, and appends the record that `head` begins. */
void mtr_ring_put(mtr_ring *ring, mtr_record_head *head);

/* For a record about another thread, or another CPU. */
void mtr_ring_put_as_is(mtr_ring *ring, const mtr_record_head *head);

/* Records where the thread runs, if it has moved, or has not said so since the last pass.
 * Returns whether it did. */
bool mtr_ring_note_running(mtr_ring *ring);

uint16_t mtr_current_cpu(void);

/* Cuts a longer name between two UTF-8 characters. `field` is zeroed, and `name` may be NULL. */
void mtr_copy_name(char field[MTR_NAME_BYTES], const char *name);

#endif
