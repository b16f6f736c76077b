/* For races that are played move by move, on the stepper. */
#ifndef TESTS_SCRIPT_H
#define TESTS_SCRIPT_H

#include "support/hooks.h"
#include "support/nodes.h"
#include "support/stepper.h"
#include "support/verifier.h"

static inline void script_begin(void)
{
    stepper_init((metro_config){.heap_limit = 16 << 20, .pressure = METRO_PRESSURE_FAIL});
    metro_scope_open();
}

/* Starts a cycle, and stops in `stage` with every gate shut for its handshake. */
static inline void script_start_cycle(moving what, mtr_stage stage)
{
    stepper_start_cycle(what);
    stepper_run_to(stage);
    if (mtr_cycle_in_handshake())
        stepper_step();
}

/* Ends the cycle and runs another, so that what was lost is also overwritten. */
static inline void script_finish(void)
{
    stepper_run_to(MTR_STAGE_IDLE);
    verify_heap();
    stepper_run_cycle(MOVE_NOTHING);
    verify_heap();
}

#endif
