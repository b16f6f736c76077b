/* The threads of references.pml.
 *
 *     weak_peek             mtr_weak_peek
 *     take                  mtr_barrier_take
 *     read                  metro_weak_handle_get, and metro_weak_map_next for an ephemeron
 *     ask                   metro_weak_handle_is_null
 *     get, set              mtr_barrier_get and mtr_barrier_set. On an ephemeron whose key is held,
 *                           they are metro_weak_map_get and metro_weak_map_set.
 *     finalize              take_first in finalizer.c */

#define OWN (held[me] | peeked[me])
#define USABLE (OWN | roots & ~finalizers)
#define with_key_held(entry) (has(OWN, target[entry]) -> only(entry) : 0)
#define WITH_HANDLES \
    (USABLE & ~weaks & ~ephemerons | ephemerons & (with_key_held(1) | with_key_held(2)))

inline enter()
{
    d_step { enter_section(); is_quiet = is_quiet && is_confirming }
}

inline shade_if(barrier, object)
{
    if
    :: phase[me] & barrier && object ->
        step;
        if
        :: !has(marked, current(object)) -> step; grey = grey | only(current(object))
        :: else
        fi
    :: else
    fi
}

inline load(place)
{
    step;
    word = (phase[me] & FOLLOW -> current(place) : place)
}

inline take()
{
    shade_if(SHADE_NEW, word);
    step;
    assert(!word || has(allocated, word) && word == current(word));
    held[me] = held[me] | only(word)
}

/* From the reference in `at` to `word`. */
inline weak_peek()
{
    load(target[at]);
    if
    :: phase[me] & SHADE_OLD && word ->
        step;
        if
        :: !has(marked, word) ->
            step;
            d_step { readers++; reads++; is_closed = closed && RULE(CLOSED_MEANS_DEAD) }
            if
            :: !is_closed && RULE(WEAK_READ_SHADES) -> step; grey = grey | only(word)
            :: else
            fi;
            step;
            readers--;
            if
            :: is_closed ->
                is_closed = false;
                step;
                if
                :: has(marked, word) && RULE(LOOK_AGAIN_WHEN_CLOSED)
                :: else -> check_gone(word); word = 0
                fi
            :: else
            fi
        :: else
        fi
    :: else
    fi
}

inline get()
{
    load(handle[at]);
    take()
}

inline read()
{
    weak_peek();
    if
    :: word ->
        take();
        assert(!has(gone, word));
        check_gone(0);
        if
        :: has(ephemerons, at) -> get()
        :: else
        fi
    :: else
    fi
}

inline ask()
{
    step;
    if
    :: closed -> weak_peek()
    :: else -> word = current(target[at])
    fi;
    assert(!has(gone, word))
}

/* Stores `word`. */
inline set(place)
{
    step;
    old = (phase[me] & SHADE_OLD -> place : 0);
    shade_if(SHADE_OLD, old);
    old = 0;
    shade_if(SHADE_NEW, word);
    step;
    place = word
}

inline finalize()
{
    at = queue;
    shade_if(SHADE_OLD, at);
    step;
    if
    :: queue == at ->
        queue = 0;
        word = at;
        take();
        load(target[at]);
        take();
        word = 0;
        set(target[at])
    :: else
    fi
}

inline operate()
{
    if
    :: may_read && USABLE & (weaks | ephemerons) ->
        pick(at, USABLE & (weaks | ephemerons)); enter(); read()
    :: may_ask && USABLE & weaks -> pick(at, USABLE & weaks); enter(); ask()
    :: may_get && WITH_HANDLES -> pick(at, WITH_HANDLES); enter(); get()
    :: may_set && WITH_HANDLES ->
        pick(at, WITH_HANDLES);
        if :: pick(word, OWN & ~finalizers) :: word = 0 fi;
        enter();
        set(handle[at])
    /* Begins a borrow if there is none. */
    :: may_peek && WITH_HANDLES & ~ephemerons ->
        pick(at, WITH_HANDLES & ~ephemerons);
        enter();
        borrowing = borrowing | ME;
        load(handle[at]);
        peeked[me] = peeked[me] | only(word)
    :: may_hold && peeked[me] -> pick(word, peeked[me]); enter(); take()
    :: may_drop && held[me] -> held[me] = 0
    :: may_finalize && queue -> enter(); finalize()
    :: else -> operations_left++
    fi
}

active [THREADS] proctype mutator()
{
    byte at, word, old;
    bool is_closed;
end:
    do
    :: atomic {
            step && operations_left ->
            operations_left--;
            operate();
            d_step { leave(); at = 0; word = 0; forget_phases() }
        }
    :: atomic { step && borrowing & ME -> borrowing = borrowing & ~ME; peeked[me] = 0 }
    od
}
