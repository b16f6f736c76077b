/* The thread that drains the rings into the trace file. It uses no malloc and no stdio, and knows
 * nothing of the heap, so any producer can use it. One thread at a time may start or stop it. */
#ifndef MTR_WRITER_H
#define MTR_WRITER_H

#include "trace/ring.h"

extern _Atomic bool mtr_trace_is_on;

/* Producers test this first. It orders nothing: a late record only waits in its ring. */
static inline bool mtr_is_tracing(void)
{
    return atomic_load_explicit(&mtr_trace_is_on, memory_order_relaxed);
}

/* `pattern` is as for mtr_trace_open, and `first` is a record that is in the file on return.
 * Returns 0, or -1 with errno and a message. A full disk gets a message, but is no failure. */
int mtr_trace_start(const char *pattern, const mtr_record_head *first);

/* The kernel's id of the writer, or 0 if there is none. */
uint32_t mtr_trace_thread_id(void);

/* Writes what is left, and ends the file. The process's exit does this too. */
void mtr_trace_stop(void);

/* For a child of fork, which has no writer, and must leave its parent's file alone. */
void mtr_trace_forget(void);

#endif
