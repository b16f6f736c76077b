/* The pacer's cost model, fitted to a trace or to declared figures, and solved for the heap. */
#ifndef PROF_FIT_H
#define PROF_FIT_H

#include "pacer/model.h"
#include "prof/recording.h"

typedef struct fit {
    const recording *trace; /* NULL with declared figures only */
    metro_config options;   /* of the run, with whatever max_ figures the user declared */
    mtr_model model;        /* of a typical cycle */
    size_t cycles;          /* that it is fitted to */
    double measured_ns;     /* their mean work */
    double most_live_bytes;
    bool is_growing;      /* the live data, as the trace ends */
    double slowest;       /* a cycle's work, over the model's figure for it */
    double worst_stretch; /* a cycle's length, over what the schedule meant */
    double running_share; /* of the trace, outside waits for memory */
    bool has_realtime;
} fit;

/* `declared` has only max_ figures, which replace measured ones. `trace` may be NULL. */
fit fit_model(const recording *trace, const metro_config *declared);

typedef struct outlook {
    double live_bytes;
    double rate;     /* bytes a second */
    double cycle_ns; /* T */
    double length_ns;
    double cycle_bytes; /* e */
    double heap_bytes;
} outlook;

/* m + e, for typical figures. */
outlook expect(const fit *it, double utilization);

/* m + 3e, for the worst figures with a margin, in whole MiB. */
outlook expect_worst(const fit *it, double utilization);

#endif
