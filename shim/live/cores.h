/* Keeps the helper on cores that have time to spare. The scheduler may otherwise wake so light a
 * task again and again beside a busy thread of the program's. */
#ifndef MTR_SHIM_CORES_H
#define MTR_SHIM_CORES_H

#include <stdbool.h>
#include <stdint.h>

/* In a new helper. Returns whether it may use more than one core. */
bool mtr_cores_begin(void);

/* Call often. Now and then, it looks at which cores have been idle. */
void mtr_cores_review(uint64_t now_ns);

#endif
