/* Moving, against two threads: from the end of one cycle's marking, through two batches of one
 * object each, to the sweep of the next cycle, which repoints handles and frees the old copies.
 * Nothing that is held or peeked moves, no write is lost, and no old copy is reached.
 *
 * The first batch's handshake also turns the read barrier on. The second is flagged while it is on.
 * mutator.pml and collector.pml say which C functions each part stands for.
 *
 * Bounds: a root, two objects and their copies, each with one handle and one bit of data; three
 * slots a thread; four heaps to start from; and the operations that sections.pml is given.
 *
 * Left out: what marking.pml leaves out; allocation, and removing a root; the choice of spans, and
 * their `moving` flag, so a barrier always reads the header. An object is copied in one step. */
#define MOVING 1
#define OBJECTS 6

#include "heap.pml"
#include "mutator.pml"
#include "collector.pml"

active proctype collector()
{
    atomic {
        start();

        /* As CONFIRM leaves things. */
        marked = allocated;
        published = SHADE_OLD;
        phase[0] = SHADE_OLD;
        phase[1] = SHADE_OLD;
        sweep();

        move_batch(A);
        move_batch(B);
        settle();

        mark_heap();
        sweep();
        operations_left = 0
    }
}
