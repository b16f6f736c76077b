/* The thread that runs live checks, on a timer and on request. */
#ifndef MTR_SHIM_SERVICE_H
#define MTR_SHIM_SERVICE_H

#include <stdint.h>

/* Each starts it if the options ask for that. At the start, a failure ends the process. */
void mtr_service_start(void);
void mtr_service_after_fork(void);

/* How many of the process's threads are the shim's. */
uint32_t mtr_service_thread_count(void);

#endif
