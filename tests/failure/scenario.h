/* A short program that uses all of Metro, and carries on after each error. */
#ifndef TESTS_FAILURE_SCENARIO_H
#define TESTS_FAILURE_SCENARIO_H

/* Each ends the process unless every error was a clear one, and nothing was lost or leaked. The
 * first has no limit, writes a trace and forks. The second has `lock` and `check`. */
void run_growing_heap(void);
void run_locked_heap(void);

#endif
