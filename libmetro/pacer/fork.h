/* fork, with the collector and other threads running. The caller holds the lifecycle lock. */
#ifndef MTR_FORK_H
#define MTR_FORK_H

#include <stdbool.h>

/* Waits for the collector's step to end, and keeps it from taking another. */
void mtr_fork_prepare(bool is_running);

void mtr_fork_resume_parent(bool is_running);

/* Leaves the heap whole, and its cycle where it was, for a new collector thread. */
void mtr_fork_resume_child(bool is_running);

#endif
