/* The collector thread. */
#ifndef MTR_DRIVER_H
#define MTR_DRIVER_H

#include <stddef.h>

/* What its stack is expected to keep resident. */
#define MTR_DRIVER_FOOTPRINT ((size_t)32 << 10)

/* 0, or -1 with errno and a message. */
int mtr_driver_start(void);

void mtr_driver_stop(void);

#endif
