/* The trace file, as docs/trace-format.md sets it out: a file header, then records. Each record
 * gives its own type and length, so a reader can skip types and trailing fields that are new to it.
 * Within a version, types and fields are only ever added. */
#ifndef MTR_FORMAT_H
#define MTR_FORMAT_H

#include <stdint.h>

#define MTR_TRACE_MAGIC "\x89METRO\r\n"
#define MTR_TRACE_VERSION 1U
#define MTR_NAME_BYTES 48U /* padded with zeros, and not always terminated */
#define MTR_UNKNOWN_CPU UINT16_MAX
#define MTR_MILLION 1e6 /* shares are in millionths */

typedef struct mtr_file_header {
    char magic[8];
    uint64_t version;
} mtr_file_header;

typedef enum mtr_record_type {
    MTR_RECORD_START = 1,
    MTR_RECORD_END,
    MTR_RECORD_DROPPED,
    MTR_RECORD_FLUSH,
    MTR_RECORD_CONFIG,
    MTR_RECORD_THREAD,
    MTR_RECORD_RUNNING,
    MTR_RECORD_QUANTUM,
    MTR_RECORD_STALL,
    MTR_RECORD_PHASE,
    MTR_RECORD_CYCLE,
    MTR_RECORD_MEMORY,
    MTR_RECORD_HOLDUP,
    MTR_RECORD_FAILURE,
    MTR_RECORD_MARK,
    MTR_RECORD_DEADLINE,
    MTR_RECORD_TYPES,
} mtr_record_type;

typedef enum mtr_trace_role {
    MTR_ROLE_PROGRAM,
    MTR_ROLE_REALTIME,
    MTR_ROLE_COLLECTOR,
} mtr_trace_role;

typedef enum mtr_trace_cause {
    MTR_CAUSE_ASSIST,
    MTR_CAUSE_EXTRA_ASSIST,
    MTR_CAUSE_SLOWED,
    MTR_CAUSE_NO_MEMORY,
    MTR_CAUSE_LARGE_OBJECT,
    MTR_CAUSE_COLLECT,    /* the thread asked for this one */
    MTR_CAUSE_SPARE_TIME, /* and this */
    MTR_CAUSE_LEAK_CHECK,
    MTR_CAUSES,
} mtr_trace_cause;

typedef enum mtr_trace_phase {
    MTR_PHASE_HANDSHAKE,
    MTR_PHASE_ROOTS,
    MTR_PHASE_MARK,
    MTR_PHASE_SWEEP,
    MTR_PHASE_DEFRAGMENT,
    MTR_PHASE_RELEASE,
    MTR_PHASES,
} mtr_trace_phase;

typedef enum mtr_trace_waste {
    MTR_WASTE_INTERNAL,
    MTR_WASTE_PAGE_INTERNAL,
    MTR_WASTE_EXTERNAL,
    MTR_WASTE_SIZE_EXTERNAL,
    MTR_WASTE_JUST_FREED,
    MTR_WASTES,
} mtr_trace_waste;

/* END, RUNNING and FAILURE are only this. */
typedef struct mtr_record_head {
    uint8_t type;
    uint8_t words; /* of 8 bytes, these two included */
    uint16_t cpu;
    uint32_t thread;
    uint64_t time_ns; /* CLOCK_MONOTONIC; of the start, if the record has a length */
} mtr_record_head;

#define MTR_HEAD(kind, record, time) \
    ((mtr_record_head){.type = (kind), .words = sizeof(record) / 8, .time_ns = (time)})

/* START, with the process id; THREAD, with a role; MARK, with 0. */
typedef struct mtr_named_record {
    mtr_record_head head;
    char name[MTR_NAME_BYTES];
    uint64_t value;
} mtr_named_record;

typedef struct mtr_dropped_record {
    mtr_record_head head;
    uint64_t count;
} mtr_dropped_record;

/* STALL, with a cause; PHASE, with a phase; FLUSH, with the bytes written. */
typedef struct mtr_span_record {
    mtr_record_head head;
    uint64_t length_ns;
    uint64_t value;
} mtr_span_record;

typedef struct mtr_config_record {
    mtr_record_head head;
    uint64_t heap_limit;
    uint64_t schedule;
    uint64_t pressure;
    uint64_t utilization;
    uint64_t window_ns;
    uint64_t quantum_ns;
    uint64_t collector_cpu; /* plus one, or 0 for any */
    uint64_t collector_priority;
    uint64_t prefault;
    uint64_t lock;
    uint64_t stress;
    uint64_t realtime_reserve;
    uint64_t leak_check_pause_ns; /* 0 unless the trace is of metro-leaks */
} mtr_config_record;

typedef struct mtr_quantum_record {
    mtr_record_head head;
    uint64_t length_ns;
    uint64_t cpu_ns;
    uint64_t wake_up_ns;
    uint64_t is_breach;
} mtr_quantum_record;

typedef struct mtr_cycle_record {
    mtr_record_head head;
    uint64_t length_ns;
    uint64_t work_ns[MTR_PHASES];
    uint64_t predicted_ns;
    uint64_t stretch;  /* 0 if not known */
    uint64_t locality; /* a million if not known */
    uint64_t live_bytes;
    uint64_t objects;
    uint64_t handles;
    uint64_t non_null_handles;
    uint64_t root_slots;
    uint64_t spans;
    uint64_t swept_bytes;
    uint64_t copied_bytes;
    uint64_t allocated_bytes; /* since the start of the cycle before */
    uint64_t waste_bytes[MTR_WASTES];
} mtr_cycle_record;

typedef struct mtr_memory_record {
    mtr_record_head head;
    uint64_t used_bytes;
    uint64_t resident_bytes;
    uint64_t allocated_bytes;  /* since START */
    uint64_t trigger_bytes;    /* the used bytes, less free blocks, at which a cycle starts */
    uint64_t free_block_bytes; /* among the used bytes */
} mtr_memory_record;

typedef struct mtr_holdup_record {
    mtr_record_head head;
    uint64_t length_ns; /* so far */
    uint64_t blocker;
    uint64_t is_borrow;
} mtr_holdup_record;

typedef struct mtr_deadline_record {
    mtr_record_head head;
    char name[MTR_NAME_BYTES];
    uint64_t length_ns;
    uint64_t due_ns;
} mtr_deadline_record;

typedef union mtr_record {
    mtr_record_head head;
    mtr_named_record named;
    mtr_dropped_record dropped;
    mtr_span_record span;
    mtr_config_record config;
    mtr_quantum_record quantum;
    mtr_cycle_record cycle;
    mtr_memory_record memory;
    mtr_holdup_record holdup;
    mtr_deadline_record deadline;
    uint64_t words[sizeof(mtr_cycle_record) / 8];
} mtr_record;

#endif
