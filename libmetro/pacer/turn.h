/* The turn to be the collector. Nobody waits for it longer than a step takes, so a thread that is
 * preempted while it has the turn stops the cycle, but no other thread. */
#ifndef MTR_TURN_H
#define MTR_TURN_H

#include <stdbool.h>

/* For a new heap. */
void mtr_turn_reset(void);

/* False if another thread kept it. */
bool mtr_turn_take(void);

/* For what is rare, and is no deadline's work: sleeps until it has the turn. */
void mtr_turn_await(void);

void mtr_turn_give(void);

#endif
