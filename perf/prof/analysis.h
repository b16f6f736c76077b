/* What a recording shows: everything that the reports print, in any form. */
#ifndef PROF_ANALYSIS_H
#define PROF_ANALYSIS_H

#include "prof/lane.h"
#include "prof/recording.h"

#define MOST_WINDOWS 24U
#define MOST_MOMENTS 5U

/* The two ways to look at pauses. */
typedef enum side {
    PROGRAM,   /* what program threads lost: stalls, and quanta on their cores with the wake-ups */
    COLLECTOR, /* what the collector thread ran */
    SIDES,
} side;

typedef struct mmu_point {
    uint64_t window_ns;
    bool is_headline; /* the configured window, or a power of ten */
    double least[SIDES];
} mmu_point;

typedef struct moment {
    uint64_t start_ns;
    uint64_t length_ns;
    uint32_t thread;
    unsigned cause;
} moment;

/* Why a deadline was missed. */
typedef enum verdict {
    BY_METRO,  /* without what Metro took, it would have been met */
    PARTLY,    /* Metro took some time, but less than it was late by */
    NOT_METRO, /* Metro took none */
    VERDICTS,
} verdict;

typedef struct judged_miss {
    miss missed;
    uint64_t metro_ns;
    uint64_t writer_ns; /* the trace's writer, on the same core */
    unsigned cause;     /* of most of metro_ns */
    verdict verdict;
} judged_miss;

typedef struct tally {
    uint64_t count;
    uint64_t total_ns;
    uint64_t max_ns;
} tally;

typedef struct analysis {
    recording trace;
    uint64_t duration_ns;
    double target;

    lane collector;
    lane *lost;        /* by each thread */
    bool quanta_count; /* false if the options give the collector a core of its own */
    distribution pauses[SIDES];
    tally causes[CAUSE_COUNT];
    tally writer;

    size_t window_count;
    mmu_point mmu[MOST_WINDOWS];
    slicing over_time[SIDES];
    window worst_window; /* of the configured length, on the program's side */
    uint32_t worst_window_thread;

    size_t moment_count;
    moment moments[MOST_MOMENTS];
    moment longest_quantum;
    size_t worst_miss_count;
    judged_miss worst_misses[MOST_MOMENTS];
    uint64_t verdicts[DEADLINE_NAMES + 1][VERDICTS];
    uint64_t all_verdicts[VERDICTS];
    uint64_t misses_caused[CAUSE_COUNT];

    double work_ns;
    double phase_ns[MTR_PHASES];
    uint64_t peak_live_bytes;
    uint64_t peak_used_bytes;
    uint64_t peak_resident_bytes;
    uint64_t allocated_bytes;
    mtr_cycle_record most_wasteful; /* the cycle with the most fragmentation */
} analysis;

/* Takes the recording over. */
analysis *analyse(recording trace);
void analysis_free(analysis *it);

double least_utilization(const analysis *it, side which, uint64_t window_ns);

/* What limits are checked against: the worse of the sides that count. */
uint64_t judged_pause_ns(const analysis *it);
double judged_utilization(const analysis *it, uint64_t window_ns);

/* What a perfect schedule, of pauses `pause_ns` long, leaves of any window. */
double ideal_utilization(double utilization, double pause_ns, double window_ns);

#endif
