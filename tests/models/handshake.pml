/* The handshake, one memory access at a time, on a processor with a store buffer (TSO).
 *
 * It checks what marking.pml and moving.pml assume: once a handshake that waits is complete, no
 * operation or borrow of an earlier phase is running or can start, and the stores of all such
 * operations have reached memory.
 *
 *     thread      the inline paths of inline.h, mtr_enter, mtr_catch_up, acknowledge,
 *                 metro_borrow_begin
 *     collector   mtr_handshake_start, mtr_handshake_step, await_some, is_outside
 *
 * Bounds: one thread, since threads share nothing here, with any number of operations; borrows two
 * deep; four buffered stores; four handshakes, each waiting or not; with membarrier and without.
 *
 * Left out: attaching and detaching, losing membarrier after the start, and orders weaker than TSO.
 * INSIDE_BEFORE_BORROWS names the order of the two loads in is_outside. */
#include "rules.pml"

#define HANDSHAKES 4
#define MAX_DEPTH 2

/* A phase is the number of its handshake. */
#define has_barrier(phase) ((phase) % 2)

mtype = { OPEN, SLOW, SHUT, INSIDE, BORROWS, HEAP };

bool has_membarrier;
byte published;
mtype gate;
bool inside;
byte borrows;

/* The thread's plain stores. The collector's are all sequentially consistent. */
chan buffer = [4] of { mtype, byte };

/* For the checks only: the last handshake that was waited for. */
byte completed;

#define gate_for(phase) (has_barrier(phase) || !has_membarrier -> SLOW : OPEN)

proctype memory()
{
    mtype place;
    byte value;
end:
    do
    :: d_step {
            buffer ? place, value;
            if
            :: place == INSIDE -> inside = value
            :: place == BORROWS -> borrows = value
            :: place == HEAP -> assert(value >= completed)
            fi;
            place = 0;
            value = 0
        }
    od
}

/* A locked instruction drains the buffer first. */
inline acknowledge()
{
    atomic { empty(buffer) -> gate = OPEN }
    phase = published;
    gate = (gate == SHUT -> SHUT : gate_for(phase))
}

inline enter()
{
    buffer ! INSIDE, true;
    if
    :: gate == SHUT || !has_membarrier ->
        if
        :: !has_membarrier && RULE(FENCE_WITHOUT_MEMBARRIER) -> empty(buffer)
        :: else
        fi;
        if
        :: gate == SHUT && (!depth || !RULE(BORROW_KEEPS_PHASE)) -> acknowledge()
        :: else
        fi
    :: else
    fi
}

/* Its store carries the phase that it obeyed. */
inline operate()
{
    buffer ! INSIDE, true;
    if
    :: gate == OPEN -> assert(!has_barrier(phase))
    :: else -> enter()
    fi;
    buffer ! HEAP, phase;
    buffer ! INSIDE, false
}

inline begin_borrow()
{
    buffer ! BORROWS, depth + 1;
    if
    :: gate == SHUT || !has_membarrier ->
        buffer ! BORROWS, depth;
        enter();
        buffer ! BORROWS, depth + 1;
        buffer ! INSIDE, false
    :: else
    fi;
    d_step {
        borrowed_in = (depth -> borrowed_in : phase);
        depth++
    }
}

proctype thread()
{
    byte phase, depth, borrowed_in;
    do
    :: operate()
    :: depth < MAX_DEPTH -> begin_borrow()
    /* A write through a pointer that was peeked as the borrow began. */
    :: depth -> buffer ! HEAP, borrowed_in
    :: atomic {
            depth && nfull(buffer) ->
            depth--;
            buffer ! BORROWS, depth;
            borrowed_in = (depth -> borrowed_in : 0)
        }
    od
}

#define SEEN_OUTSIDE (!inside || !RULE(WAIT_FOR_INSIDE))
#define SEEN_NOT_BORROWING (!borrows || !RULE(WAIT_FOR_BORROW))

inline await()
{
    do
    :: gate != SHUT -> break
    :: else ->
        if
        :: !fenced && RULE(MEMBARRIER) -> empty(buffer); fenced = true
        :: else ->
            if
            :: RULE(INSIDE_BEFORE_BORROWS) ->
                if
                :: SEEN_OUTSIDE -> if :: SEEN_NOT_BORROWING -> break :: else fi
                :: else
                fi
            :: else ->
                if
                :: SEEN_NOT_BORROWING -> if :: SEEN_OUTSIDE -> break :: else fi
                :: else
                fi
            fi
        fi
    od
}

active proctype collector()
{
    bool fenced;
    atomic {
        read_rules();
        if :: has_membarrier = true :: has_membarrier = false fi;
        gate = gate_for(0);
        run memory();
        run thread()
    }
    do
    :: published < HANDSHAKES ->
        published++;
        gate = SHUT;
        if
        :: fenced = !has_membarrier; await(); completed = published
        :: skip
        fi
    :: else -> break
    od
}
