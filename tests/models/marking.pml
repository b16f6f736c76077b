/* One cycle of marking, against two threads: nothing that is reachable, held or peeked is freed.
 *
 * mutator.pml and collector.pml say which C functions each part stands for.
 *
 * Bounds: a root, two objects, and one more to allocate, each with one handle; three slots a
 * thread; four heaps to start from; and the operations that sections.pml is given.
 *
 * Left out: store buffers (see handshake.pml); attaching and detaching; adding a root, which is an
 * allocation and a set; spans, runs, and the sweep's race with allocation; the set of grey spans,
 * so an object turns grey in one store; a full mark stack. */
#define MOVING 0
#define OBJECTS 5

#include "heap.pml"
#include "mutator.pml"
#include "collector.pml"

active proctype collector()
{
    atomic {
        start();
        mark_heap();
        sweep();
        operations_left = 0
    }
}
