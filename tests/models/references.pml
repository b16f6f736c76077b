/* Weak handles, ephemerons and finalizers, through the end of marking, against two threads:
 *
 *   - No thread holds a freed object, and nothing that one can reach, even weakly, is freed.
 *   - A reference is read as null, cleared or doomed only if its target cannot be reached.
 *   - From then on no weak read gives that object, and only a finalizer brings it back.
 *   - After the first CONFIRM, only a read that overlaps the trace can prolong marking.
 *
 * The heap and the checks are here, the threads in references_mutator.pml, and the cycle in
 * references_collector.pml.
 *
 * Bounds: five objects, each with one handle; six heaps to start from; one cycle, or two where
 * there is a finalizer; and the operations that sections.pml is given.
 *
 * Left out: what marking.pml leaves out, and also slots, so a scope is scanned in one step;
 * allocation, so no reference is made; cancelling a finalizer; the weak map's trie, and the trees
 * and rings of waiting ephemerons, which are sets here. */
#include "sections.pml"

#define OBJECTS 6

/* In the heap that has one, the last cycle moved OLD to COPY. */
#define OLD 3
#define COPY 5
#define current(object) (has_moved && (object) == OLD -> COPY : (object))

byte handle[OBJECTS]; /* an ephemeron's is its value */
byte target[OBJECTS];
byte weaks, ephemerons, finalizers;
byte roots; /* the program may use these objects at any time, unless they are finalizers */
byte queue; /* a root, with one finalizer at most */
byte allocated = 62;
byte marked, grey;
bool has_moved;

/* weak_reads */
bool closed;
byte readers, reads;

/* What the program believes. The protocol reads none of it. */
byte held[THREADS];
byte peeked[THREADS];
byte gone; /* said to be unreachable */
bool has_revived;
bool is_quiet; /* confirmed once, and no thread ran from the end of the trace to its handshake */
bool is_confirming;

#define IN_USE (held[0] | held[1] | peeked[0] | peeked[1])

/* Dead at every step. */
hidden byte reachable, before, each;

inline find_reachable(also_weakly)
{
    reachable = IN_USE | roots | only(queue) | only(target[queue]);
    do
    :: before = reachable;
        for (each : 1 .. OBJECTS - 1) {
            if
            :: has(reachable, each) && also_weakly ->
                reachable = reachable | only(handle[each]) | only(target[each])
            :: has(reachable, each) && !also_weakly &&
                (!has(ephemerons, each) || has(reachable, current(target[each]))) ->
                reachable = reachable | only(current(handle[each]))
            :: else
            fi
        }
        if
        :: reachable == before -> break
        :: else
        fi
    od;
    skip /* a loop may not end a d_step */
}

/* Adds `object`, which may be null, to what is gone. */
inline check_gone(object)
{
    d_step {
        gone = gone | only(current(object));
        find_reachable(false);
        assert(!(reachable & gone) || has_revived)
    }
}

#include "references_mutator.pml"
#include "references_collector.pml"

inline refer(kind, reference, object)
{
    kind = kind | only(reference);
    target[reference] = object
}

inline start()
{
    roots = only(1) | only(2);
    if
    /* Weak handles to an object and to its child, and a place to store them. */
    :: WANTED(1) -> refer(weaks, 1, 3); refer(weaks, 2, 4); handle[3] = 4; roots = roots | only(5)
    /* A weak handle to the child of what a thread holds. */
    :: WANTED(2) -> roots = only(1); refer(weaks, 1, 4); handle[3] = 4; held[1] = only(3)
    /* An entry whose value leads back to its key, and a weak handle to that value. */
    :: WANTED(3) -> refer(ephemerons, 1, 3); handle[1] = 4; handle[4] = 3; refer(weaks, 2, 4)
    /* One entry's value is the other's key. */
    :: WANTED(4) ->
        refer(ephemerons, 1, 4); handle[1] = 5; refer(ephemerons, 2, 3); handle[2] = 4;
        held[1] = only(3)
    /* An object with a finalizer and a weak handle, which leads to another weak handle. */
    :: WANTED(5) -> refer(weaks, 1, 3); refer(finalizers, 2, 3); handle[3] = 4; refer(weaks, 4, 5)
    /* A weak handle and a strong one to an object that has moved. */
    :: WANTED(6) ->
        refer(weaks, 1, OLD); handle[2] = OLD; has_moved = true;
        following = FOLLOW; published = FOLLOW; phase[0] = FOLLOW; phase[1] = FOLLOW
    fi
}

active proctype collector()
{
    bool is_second_cycle;
    atomic {
        read_rules();
        read_bounds();
        start();
        do
        :: run_cycle();
            if
            :: finalizers && !is_second_cycle -> is_second_cycle = true
            :: else -> break
            fi
        od;
        operations_left = 0
    }
}
