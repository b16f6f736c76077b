/* Starting and stopping the heap. */
#ifndef MTR_RUNTIME_H
#define MTR_RUNTIME_H

#include <stdbool.h>

bool mtr_runtime_is_running(void);

/* 0, or -1 with errno. */
int mtr_runtime_start_if_needed(void);

/* Says so if that leaves the collector less of each window than it takes to wake up. */
void mtr_runtime_check_utilization(double utilization);

/* Stops the program if `what`, which waits for the collector, would wait for ever. */
void mtr_runtime_need_collector(const char *what);

#endif
