/* A memory barrier on every thread of the process, paid for by the caller alone. */
#ifndef MTR_FENCE_H
#define MTR_FENCE_H

#include <stdbool.h>

/* Both return false when the system refuses. */
bool mtr_fence_register(void);
bool mtr_fence_all_threads(void);

#endif
