/* A heap whose collector runs only when the test steps it, and threads that the test plays. */
#ifndef TESTS_STEPPER_H
#define TESTS_STEPPER_H

#include "collector/cycle.h"

typedef enum {
    MOVE_NOTHING,
    MOVE_SPARSE,
    MOVE_EVERYTHING
} moving;

/* Starts the heap, and stops its collector thread. */
void stepper_init(metro_config config);

/* Freed blocks are poisoned. */
void stepper_start_cycle(moving what);

/* As small a step as the stage allows, where a race could hide. Verifies the heap when marking
 * ends. */
mtr_progress stepper_step(void);

/* Steps until the cycle enters `stage`, or ends. Fails if a thread holds it up. */
void stepper_run_to(mtr_stage stage);

/* Steps until a thread holds the cycle up, or it ends. */
void stepper_run_until_blocked(void);

void stepper_run_cycle(moving what);

/* A new thread's record. Scopes are scanned newest thread first. */
metro_thread_ *actor_create(void);

/* From here on, the calling thread is that one. */
void act_as(metro_thread_ *actor);

#endif
