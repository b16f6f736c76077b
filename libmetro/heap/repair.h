/* For a child of fork, whose vanished threads may have been in the middle of anything. */
#ifndef MTR_REPAIR_H
#define MTR_REPAIR_H

/* Makes the pools, the sets and the counters agree with the spans again. No other thread runs. */
void mtr_heap_repair(void);

#endif
