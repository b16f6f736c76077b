/* What the pacer puts in the trace. With tracing off, each call is a probe and one test. */
#ifndef MTR_TRACING_H
#define MTR_TRACING_H

#include "pacer/stats.h"
#include "trace/writer.h"

/* For a new heap. 0, or -1 with errno and a message. */
int mtr_tracing_start(void);

/* Once the collector thread has ended. */
void mtr_tracing_stop(void);

/* Collector only. */
void mtr_tracing_step(mtr_activity activity, uint64_t start_ns, uint64_t end_ns);
void mtr_tracing_look(uint64_t now_ns, double trigger_level_bytes, double bytes_to_go);
void mtr_tracing_holdup(const mtr_thread *blocker, uint64_t since_ns, uint64_t now_ns);
void mtr_tracing_cycle_start(uint64_t now_ns, mtr_forecast forecast);
void mtr_tracing_cycle_end(const mtr_cycle_report *report, const mtr_cycle_sample *sample,
                           const uint64_t work_ns[MTR_ACTIVITIES], uint64_t now_ns);

/* Collector thread only. */
void mtr_tracing_collector_thread(void);
void mtr_tracing_quantum(uint64_t start_ns, uint64_t end_ns, uint64_t cpu_ns, double wake_up_ns,
                         bool is_breach);

/* The thread concerned. */
void mtr_tracing_stall(mtr_trace_cause cause, uint64_t start_ns, uint64_t end_ns);
void mtr_tracing_allocating(mtr_thread *self); /* only while tracing */
void mtr_tracing_failure(void);
void mtr_tracing_config(void);

#endif
