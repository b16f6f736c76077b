/* How a step of incremental work ends. */
#ifndef MTR_PROGRESS_H
#define MTR_PROGRESS_H

typedef enum mtr_progress {
    MTR_WORKING,
    MTR_BLOCKED, /* by a thread that needs the CPU more than this one does */
    MTR_DONE,
} mtr_progress;

#endif
