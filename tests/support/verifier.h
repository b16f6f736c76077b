/* An independent check of the heap. It retraces everything from the scopes and roots with its own
 * arithmetic and its own record of what it has seen, and fails the case with the name of the broken
 * invariant, the object, and who points to it. Nothing else may run meanwhile. */
#ifndef TESTS_VERIFIER_H
#define TESTS_VERIFIER_H

#include <stddef.h>

/* Between any two steps, with every thread outside. Returns the number of reachable objects. */
size_t verify_heap(void);

/* After marking, before the first span is swept. Threads may be anywhere. */
void verify_marking(void);

#endif
