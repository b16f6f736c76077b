/* Clocks. */
#ifndef MTR_CLOCK_H
#define MTR_CLOCK_H

#include <stdint.h>

#define MTR_US UINT64_C(1000)
#define MTR_MS UINT64_C(1000000)
#define MTR_SECOND UINT64_C(1000000000)
#define MTR_NEVER UINT64_MAX

uint64_t mtr_now_ns(void);

/* The time that the calling thread has had a CPU. This one is a system call. */
uint64_t mtr_thread_cpu_ns(void);

#endif
