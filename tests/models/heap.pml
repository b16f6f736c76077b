/* The memory that threads and the collector share in marking.pml and moving.pml, the checks on it,
 * and how it starts. An object has one handle and one bit of data. */
#include "sections.pml"

#define SLOTS 3

/* Null is 0. CELL is the cell of a registered root. The model defines OBJECTS, and MOVING. */
#define CELL 1
#define A 2
#define B 3
#define FRESH 4 /* what metro_new returns, if nothing moves */
#define copy_of(object) ((object) + 2)
#define original(object) (MOVING && (object) > B -> (object) - 2 : (object))
#define may_move(object) (MOVING && ((object) == A || (object) == B))

#define PLAIN 0
#define COPYING 1
#define FORWARDED 2

byte handle[OBJECTS];
byte header[OBJECTS];
byte data;
byte allocated = only(CELL) | only(A) | only(B);
byte marked, grey, born_black;
bool registered = true;

byte top[THREADS];
byte slots[THREADS * SLOTS];

#define slot(thread, position) slots[(thread) * SLOTS + (position)]
#define is_black(object) has(marked | born_black, object)

/* What the program believes. The protocol reads none of it. */
byte held[THREADS];
byte peeked[THREADS];
byte lent[THREADS];   /* used by the thread's operation, and held only by the other thread */
byte stored[OBJECTS]; /* what was last put in each handle, by original */
byte written;         /* likewise, the data */

#define IN_USE (held[0] | held[1] | peeked[0] | peeked[1])

/* Not freed, not an old copy, and not a copy whose original is still taken for the object. */
#define is_in_place(object)                                    \
    (has(allocated, object) && header[object] != FORWARDED &&  \
     (object == original(object) || header[original(object)] == FORWARDED))

#define has_every_write(object)                                \
    (original(handle[object]) == stored[original(object)] &&   \
     !has(data, object) == !has(written, original(object)))

/* mtr_follow, which updates `pointer`. */
inline follow(pointer, cancel)
{
    if
    :: may_move(pointer) ->
        step;
        assert(has(allocated, pointer));
        if
        :: header[pointer] == COPYING && cancel ->
            step;
            if
            :: header[pointer] == COPYING || !RULE(CANCEL_ATOMICALLY) -> header[pointer] = PLAIN
            :: else
            fi
        :: else
        fi;
        pointer = (header[pointer] == FORWARDED -> copy_of(pointer) : pointer)
    :: else
    fi
}

inline start_linked(from, to)
{
    handle[from] = to;
    stored[from] = to
}

inline start_held(thread, object)
{
    slot(thread, top[thread]) = object;
    top[thread]++;
    held[thread] = held[thread] | only(object)
}

/* Thread 0 is the first to have its gate shut, and the first to be scanned. */
inline start()
{
    read_rules();
    read_bounds();
    if
    :: WANTED(1) -> start_linked(CELL, A); start_linked(A, B)
    :: WANTED(2) -> start_held(0, A); start_linked(A, B)
    :: WANTED(3) -> start_held(1, A); start_linked(A, B)
    :: WANTED(4) -> start_held(1, A); start_held(1, B)
    fi
}
