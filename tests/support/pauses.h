/* A list of pauses, and the utilization that it leaves, worked out the long way. */
#ifndef TESTS_PAUSES_H
#define TESTS_PAUSES_H

#include <stddef.h>
#include <stdint.h>

void pauses_clear(void);
void pauses_add(uint64_t start_ns, uint64_t end_ns);
size_t pauses_count(void);
uint64_t pauses_longest(void);
uint64_t pauses_within(uint64_t start_ns, uint64_t end_ns);

/* The minimum mutator utilization. */
double pauses_mmu(uint64_t window_ns);

#endif
