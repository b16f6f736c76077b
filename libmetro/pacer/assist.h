/* What a thread owes the collector for the memory that it has taken. */
#ifndef MTR_ASSIST_H
#define MTR_ASSIST_H

#include "mutator/thread.h"

/* The allocation between two payments under this schedule, or 0 if threads do not collect. */
size_t mtr_assist_meter_bytes(const metro_config *config);

/* After a request: tells the collector, collects, or rests, as the schedule and the
 * pressure say. */
void mtr_assist_settle(mtr_thread *self);

#endif
