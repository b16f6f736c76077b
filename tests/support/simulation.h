/* The real heap and the real pacer on a fake clock, with one core. The collector's work takes time
 * in proportion to what it does, and the calling thread is the program. Every run is the same. */
#ifndef TESTS_SIMULATION_H
#define TESTS_SIMULATION_H

#include "base/clock.h"
#include "support/pauses.h"

#include <metro.h>

#define SIM_WAKE_UP_NS 14000
#define SIM_UNIT_NS 10

typedef struct {
    uint64_t (*lateness_ns)(void); /* of each wake-up, if not NULL */
    uint64_t sleeps;               /* by the program */
    uint64_t longest_sleep_ns;     /* that it asked for; MTR_NEVER if it waited for memory */
    uint64_t first_sleep_ns;       /* when */
} simulation;

extern simulation sim;

/* The collector thread's runs, with their wake-ups, go to the list of pauses. */
void sim_start(const char *conf);

/* Time passes in the program, and the collector thread runs when it is due. */
void sim_run_until(uint64_t until_ns);

/* After sim_start: skips a case that is tuned to the cost of a sweep, if ASan adds to that. */
void sim_need_usual_costs(void);

struct metro_stats sim_stats(void);

/* A ring of objects, each of which takes `block_bytes`. */
void sim_make_live(size_t bytes, size_t block_bytes);

/* Allocates for `duration_ns`, by the wall clock, at `rate` bytes a second. One object in
 * `survival` takes the place of the oldest live ones. Returns the number of NULLs. */
uint64_t sim_allocate(uint64_t duration_ns, double rate, size_t block_bytes, unsigned survival);

#endif
