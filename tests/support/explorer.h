/* Runs a short program against the real collector under every simple schedule, and under many
 * seeded ones. The collector and the program's threads are coroutines, which can be preempted
 * between steps and at every race point. The verifier checks each run. */
#ifndef TESTS_EXPLORER_H
#define TESTS_EXPLORER_H

#include "support/stepper.h"

typedef struct {
    const char *name;
    void (*set_up)(void);     /* before the cycle starts */
    void (*threads[2])(void); /* start as `early` and as `late` */
    void (*check)(void);      /* after the cycle, and again after the next */
    moving moves;
    mtr_stage from;   /* the threads start no sooner than this stage */
    mtr_stage until;  /* and no later than this one */
    bool seeded_only; /* the simple schedules would take too long */
    bool no_membarrier;
    bool store_buffer; /* `early` does one operation, whose "inside" is unseen until it is fenced */
    const char *rules[6]; /* each of which it must fail without */
} race;

/* Scopes are scanned in this order. Each has a scope open, which is emptied between runs. */
extern metro_thread_ *early;
extern metro_thread_ *late;

/* Lets the others run here. */
void preemption_point(void);

/* One case that must pass, and one for each rule that must fail. */
void explore(const race *to_explore);

#endif
