/* What the kernel says of the threads that have rings. Writer thread only. */
#ifndef MTR_WATCH_H
#define MTR_WATCH_H

#include "trace/format.h"

/* Emits a THREAD record for a name that has changed, and RUNNING for a thread that wants a CPU. */
void mtr_watch_threads(void (*emit)(const mtr_record_head *record));

#endif
