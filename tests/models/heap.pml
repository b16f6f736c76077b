/* The memory that threads and the collector share in marking.pml and moving.pml, the checks on it,
 * and how it starts. An object has one handle and one bit of data. A set of objects is a mask. */
#include "rules.pml"

/* Each process is one atomic sequence that gives way only here, before an access to shared memory:
 * timeout is true once all have come to a step, and then any of them may go on. So local work adds
 * no states. */
#define step timeout

#define THREADS 2
#define SLOTS 3

/* Null is 0. CELL is the cell of a registered root. The model defines OBJECTS, and MOVING. */
#define CELL 1
#define A 2
#define B 3
#define FRESH 4 /* what metro_new returns, if nothing moves */
#define copy_of(object) ((object) + 2)
#define original(object) (MOVING && (object) > B -> (object) - 2 : (object))
#define may_move(object) (MOVING && ((object) == A || (object) == B))

#define only(object) (1 << (object) & ~1)
#define has(set, object) ((set) & only(object))

#define pick(choice, set)          \
    if                             \
    :: has(set, 1) -> choice = 1   \
    :: has(set, 2) -> choice = 2   \
    :: has(set, 3) -> choice = 3   \
    :: has(set, 4) -> choice = 4   \
    :: has(set, 5) -> choice = 5   \
    fi

/* The bits of a phase. */
#define SHADE_OLD 1
#define SHADE_NEW 2
#define FOLLOW 4
#define CANCEL 8
#define BLACK_EPOCH 16

#define PLAIN 0
#define COPYING 1
#define FORWARDED 2

byte handle[OBJECTS];
byte header[OBJECTS];
byte data;
byte allocated = only(CELL) | only(A) | only(B);
byte marked, grey, born_black;
bool registered = true;

byte published;
byte phase[THREADS];
byte top[THREADS];
byte slots[THREADS * SLOTS];
byte shut, inside, borrowing; /* a bit for each thread */

#define slot(thread, position) slots[(thread) * SLOTS + (position)]
#define is_black(object) has(marked | born_black, object)

/* What the program believes. The protocol reads none of it. */
byte held[THREADS];
byte peeked[THREADS];
byte lent[THREADS];   /* used by the thread's operation, and held only by the other thread */
byte stored[OBJECTS]; /* what was last put in each handle, by original */
byte written;         /* likewise, the data */

/* The bounds of a search, from pan's environment. OPERATIONS is how many the threads may do between
 * them. KINDS limits them, as in KINDS=get,set,drop. HEAP picks one heap to start from. */
byte operations_left = 2;
hidden byte heap_wanted;

#define EACH_KIND(x) x(get) x(peek) x(set) x(hold) x(drop) x(write) x(new) x(remove)
#define DECLARE_KIND(kind) hidden byte may_##kind;
#define READ_KIND(kind) may_##kind = !getenv("KINDS") || strstr(getenv("KINDS"), #kind);

EACH_KIND(DECLARE_KIND)

#define read_bounds()                                         \
    c_code {                                                  \
        if (getenv("OPERATIONS"))                             \
            now.operations_left = atoi(getenv("OPERATIONS")); \
        if (getenv("HEAP"))                                   \
            heap_wanted = atoi(getenv("HEAP"));               \
        EACH_KIND(READ_KIND)                                  \
    }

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

/* A gate or a phase that will never be read would only multiply states. */
inline forget_phases()
{
    shut = shut | (operations_left -> 0 : 3 & ~inside & ~borrowing);
    phase[0] = (shut & ~inside & ~borrowing & 1 -> 0 : phase[0]);
    phase[1] = (shut & ~inside & ~borrowing & 2 -> 0 : phase[1])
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

#define WANTED(heap) (!heap_wanted || heap_wanted == heap)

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
