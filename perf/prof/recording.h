/* A whole trace in memory, in the order of time. */
#ifndef PROF_RECORDING_H
#define PROF_RECORDING_H

#include "prof/common.h"
#include "prof/words.h"
#include "trace/reader.h"

/* CPU numbers are under this, and this stands for one that is not known. */
#define CPUS 4096U

typedef struct thread {
    uint32_t id;
    mtr_trace_role role;
    phrase name;
} thread;

/* A QUANTUM, STALL or FLUSH; or RUNNING, for any other sign of where a program thread was. */
typedef struct event {
    uint64_t start_ns;
    uint64_t length_ns;
    union {
        uint32_t thread;     /* an index */
        uint32_t wake_up_ns; /* of a quantum: half of it is before the run, within the length */
    };
    uint16_t cpu;
    uint8_t type;
    uint8_t cause;
} event;

#define DEADLINE_NAMES 32U

typedef struct deadline_kind {
    phrase name;
    uint64_t count;
} deadline_kind;

typedef struct miss {
    uint64_t start_ns;
    uint64_t end_ns;
    uint64_t due_ns;
    uint32_t thread;
    uint16_t cpu;
    uint8_t kind;
} miss;

typedef struct recording {
    mtr_reader reader; /* as it ended */
    phrase program;
    uint64_t process;
    uint64_t start_ns;
    uint64_t end_ns;
    mtr_config_record config; /* the one that asks for the least utilization */

    uint64_t records;
    uint64_t dropped;
    uint64_t failures;
    uint64_t breaches;
    mtr_holdup_record longest_holdup;
    uint32_t holdup_thread;

    LIST(thread) threads;
    LIST(event) events;
    LIST(mtr_cycle_record) cycles;
    LIST(mtr_span_record) phases;
    LIST(mtr_memory_record) memory; /* allocated_bytes is since the first START */
    LIST(mtr_named_record) marks;   /* these and the misses are in no order */
    LIST(miss) misses;
    LIST(deadline_kind) deadlines;
} recording;

/* Opens a trace, or "-" for stdin. False with a message if it is of no use. */
bool trace_open(mtr_reader *reader, const char *path);

/* Closes it, and warns if it was cut short. False with a message if it could not be read. */
bool trace_close(const mtr_reader *reader, const char *path);

recording recording_read(mtr_reader reader);

/* The three above. On failure there is nothing to free. */
bool recording_load(recording *loaded, const char *path);

void recording_free(recording *it);

/* Its name and id. */
phrase thread_phrase(const recording *in, uint32_t index);

#endif
