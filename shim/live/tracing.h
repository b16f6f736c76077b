/* Writes live checks to a trace in libmetro's format. Each call does nothing if there is none. */
#ifndef MTR_SHIM_TRACING_H
#define MTR_SHIM_TRACING_H

#include "common/settings.h"
#include "live/live.h"
#include "scan/stop.h"

/* One quantum. */
typedef struct mtr_run {
    uint64_t start_ns;
    uint64_t end_ns;
    uint64_t cpu_ns;
    uint32_t wake_up_ns;
    uint16_t cpu;
    uint8_t stage;
} mtr_run;

/* From a thread of the program. False, after a message, if the file cannot be written. */
bool mtr_live_trace_start(const mtr_settings *settings, const char *pattern);

/* The id of the thread that writes the file, or 0. */
uint32_t mtr_live_trace_thread(void);

/* For a child of fork, which has no such thread. */
void mtr_live_trace_forget(void);

/* The rest are for the helper. `stop` names the program's threads. */
void mtr_live_trace_begin(const mtr_stop *stop);
void mtr_live_trace_run(const mtr_run *run);
void mtr_live_trace_stop(void);
void mtr_live_trace_end(bool is_finished, uint64_t reached_bytes, uint64_t reached_blocks);

#endif
