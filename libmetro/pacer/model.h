/* The model of time and space that docs/schedules.md sets out. Arithmetic only: it reads no clock
 * and knows nothing of the heap. */
#ifndef MTR_MODEL_H
#define MTR_MODEL_H

#include <metro.h>

/* What one cycle did, and how long each part took. */
typedef struct mtr_cycle_sample {
    double live_bytes;
    double allocated_bytes; /* from the start of the cycle before to the start of this one */
    double locality;        /* negative if nothing was freed or allocated */
    double root_slots, root_ns;
    double mark_units, mark_ns;
    double spans, sweep_ns;
    double copied_bytes, defragment_ns;
    double fixed_ns;
    double stretch; /* its length by the wall clock, over what the schedule meant; 0 if not known */
} mtr_cycle_sample;

typedef struct mtr_model {
    /* The collector and the machine. */
    double fixed_ns;
    double root_cost_ns;
    double mark_cost_ns;
    double sweep_cost_ns;
    double copy_cost_ns;
    double stretch;

    /* The program. */
    double live_bytes;
    double survival; /* the share of what is allocated that adds to the live data */
    double root_slots;
    double units_per_byte;
    double spans_per_byte;
    double copied_share; /* of the live data, in a cycle */
    double locality;
    bool has_realtime_threads;
    double rate;       /* bytes a second, over about a cycle */
    double peak_rate;  /* which fades with each cycle */
    double burst_rate; /* over a small part of a cycle */
    double page_rate;  /* likewise, of free pages alone */
} mtr_model;

/* A cycle that starts now. */
typedef struct mtr_forecast {
    double live_bytes;
    double freeing_ns;  /* work until the sweep ends, and memory is back */
    double cycle_ns;    /* T */
    double cycle_bytes; /* e */
} mtr_forecast;

void mtr_model_init(mtr_model *model);
void mtr_model_learn_cycle(mtr_model *model, const mtr_cycle_sample *sample);

/* In `elapsed_ns`, the program took `bytes`, of which `page_bytes` in free pages. A cycle lasts
 * about `horizon_ns`. */
void mtr_model_learn_rate(mtr_model *model, double elapsed_ns, double bytes, double page_bytes,
                          double horizon_ns);

/* The share of the time in which the schedule has the collector thread work. */
double mtr_model_share(const metro_config *config);

/* `allocated_bytes` is since the last cycle started. */
mtr_forecast mtr_model_forecast(const mtr_model *model, const metro_config *config,
                                double allocated_bytes, double used_bytes);

/* The free bytes at which a cycle must start, when the heap has `room_bytes` for live and dead. */
double mtr_model_trigger(const mtr_model *model, const metro_config *config, mtr_forecast forecast,
                         double room_bytes);

/* The same for free pages alone, which a size with no free blocks takes at its own rate. */
double mtr_model_page_trigger(const mtr_model *model, mtr_forecast forecast);

/* After a sweep: the bytes of pages to empty, so that they and the free ones last two cycles. The
 * last two arguments are free blocks on pages in use. */
double mtr_model_to_empty(const mtr_model *model, const metro_config *config, mtr_forecast forecast,
                          double room_bytes, double free_bytes, double just_freed_bytes,
                          double unused_bytes);

/* m + 3e, with fragmentation and tables: the heap_limit in which the declared figures never fail.
 */
double mtr_model_safe_limit(mtr_forecast forecast);

/* What `pressure:adapt` does, so that marking ends before memory does. `available_bytes` are free
 * blocks on pages in use. */
typedef struct mtr_relief {
    double share;       /* the collector thread's */
    double ns_per_byte; /* the pace that allocation is held to; 0 if none */
} mtr_relief;

mtr_relief mtr_model_relieve(const mtr_model *model, double least_share, double share_now,
                             double work_left_ns, double free_bytes, double available_bytes);

/* Under `proportional`, an increment is the most units of work that a block can be in a cycle. */
#define MTR_BLOCK_BYTES 32.0
#define MTR_INCREMENT_UNITS 6.0

/* Under `work`, a unit that traces nothing counts as a word traced. */
#define MTR_UNIT_BYTES 8.0

/* Increments for each block allocated: M/F, or the fixed 2/(1-k). */
double mtr_model_increments(const metro_config *config, double room_bytes, double free_bytes);

#endif
