/* What the models of two threads share: steps, sets, bounds, and the handshake as handshake.pml
 * shows it to be. The threads are processes 0 and 1.
 *
 *     enter_section, leave   mtr_enter with mtr_catch_up, and mtr_leave
 *     handshake              mtr_handshake_start and mtr_handshake_step */
#include "rules.pml"

/* Each process is one atomic sequence that gives way only here, before an access to shared memory:
 * timeout is true once all have come to a step, and then any of them may go on. So local work adds
 * no states. */
#define step timeout

#define THREADS 2
#define me _pid
#define ME (1 << me)

/* Objects are numbered from 1, null is 0, and a set of objects is a mask. */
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

byte published;
byte phase[THREADS];
byte shut, inside, borrowing; /* a bit for each thread */
byte following;               /* cycle.follow */

/* The bounds of a search, from pan's environment. OPERATIONS is how many the threads may do between
 * them. KINDS limits them, as in KINDS=get,set,drop. HEAP picks one heap to start from. */
byte operations_left = 2;
hidden byte heap_wanted;

#define EACH_KIND(x) \
    x(get) x(peek) x(set) x(hold) x(drop) x(write) x(new) x(remove) x(read) x(ask) x(finalize)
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

#define WANTED(heap) (!heap_wanted || heap_wanted == heap)

/* A gate or a phase that will never be read would only multiply states. */
inline forget_phases()
{
    shut = shut | (operations_left -> 0 : 3 & ~inside & ~borrowing);
    phase[0] = (shut & ~inside & ~borrowing & 1 -> 0 : phase[0]);
    phase[1] = (shut & ~inside & ~borrowing & 2 -> 0 : phase[1])
}

inline enter_section()
{
    inside = inside | ME;
    if
    :: shut & ME && (!(borrowing & ME) || !RULE(BORROW_KEEPS_PHASE)) ->
        shut = shut & ~ME;
        phase[me] = published
    :: else
    fi
}

/* It shares the section's last step, since to leave later only holds the collector up. */
inline leave()
{
    inside = inside & ~ME
}

/* Waiting has no effect, so it needs no step of its own: the next access has one. */
inline await(thread)
{
    !(shut & 1 << thread) ||
        (!(inside & 1 << thread) || !RULE(WAIT_FOR_INSIDE)) &&
        (!(borrowing & 1 << thread) || !RULE(WAIT_FOR_BORROW))
}

inline shut_gate(thread)
{
    step;
    d_step { shut = shut | 1 << thread; forget_phases() }
}

inline handshake(flags, wait)
{
    step;
    published = published & BLACK_EPOCH | flags | following;
    shut_gate(0);
    shut_gate(1);
    if
    :: wait -> await(0); await(1)
    :: else
    fi
}
