/* What the collector thread does each time that it wakes, apart from the thread itself. */
#ifndef MTR_SHIFT_H
#define MTR_SHIFT_H

#include <stdint.h>

/* For a new heap. */
void mtr_shift_reset(void);

/* Runs a quantum if one is due. Returns when to be called again, unless woken sooner: a time, 0 for
 * at once, or MTR_NEVER. */
uint64_t mtr_shift_work(void);

#endif
