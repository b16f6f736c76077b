/* What the parts of a live check share. live/cycle.c has the protocol. All of it runs in the helper
 * process, under the check lock. */
#ifndef MTR_SHIM_LIVE_H
#define MTR_SHIM_LIVE_H

typedef enum mtr_outcome {
    MTR_OUTCOME_DONE,
    MTR_OUTCOME_FAILED,  /* and the scan's failure says why */
    MTR_OUTCOME_PUT_OFF, /* nothing is wrong, but the check must begin again later */
    MTR_OUTCOME_OVERRAN, /* of one stop: its time ran out */
} mtr_outcome;

typedef enum mtr_stage {
    MTR_STAGE_STOP,
    MTR_STAGE_KERNEL,
    MTR_STAGE_MARK,
    MTR_STAGE_SWEEP,
    MTR_STAGE_LIST,
    MTR_STAGE_RELEASE,
    MTR_STAGES,
} mtr_stage;

#endif
