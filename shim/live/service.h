/* The thread that runs live checks, on a timer and on request. */
#ifndef MTR_SHIM_SERVICE_H
#define MTR_SHIM_SERVICE_H

#include "common/door.h"

#include <stdbool.h>

/* Each starts it if the options ask for that. At the start, a failure ends the process. */
void mtr_service_start(void);
void mtr_service_after_fork(void);

/* Whether the shim has started, and no other thread is starting this one. */
bool mtr_service_is_ready(void);

/* Starts it for metro-leaks --check. Children do not inherit that. */
mtr_door_answer mtr_service_summon(void);

/* Whether that was so lately that an asker may still be tracing a thread. */
bool mtr_service_is_newly_summoned(void);

/* How many of the process's threads are the shim's. */
uint32_t mtr_service_thread_count(void);

#endif
