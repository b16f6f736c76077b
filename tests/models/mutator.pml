/* The program's threads: any operation, on anything that the API lets them use.
 *
 *     shade                 shade in barrier.c
 *     read_handle           mtr_barrier_peek
 *     get, set              mtr_barrier_get, mtr_barrier_set
 *     hold_from             hold_from in scope.c: hold, keep and return
 *     allocate              bump in allocate.c
 *     remove_root           withdraw in root.c
 *
 * An inline path is its slow path in a phase with no barrier for it. */

#define OWN (held[me] | peeked[me])
#define USABLE (OWN | held[1 - me])
#define WITH_HANDLES (USABLE | (registered -> only(CELL) : 0))
#define HAS_ROOM (top[me] < SLOTS)
#define may_keep_only(set) (!(lent[1 - me] & ~only(CELL) & ~(set)))
#define held_below(end) \
    ((end > 0 -> only(slot(me, 0)) : 0) | (end > 1 -> only(slot(me, 1)) : 0) | \
     (end > 2 -> only(slot(me, 2)) : 0))

inline enter()
{
    d_step { lent[me] = (only(first) | only(second)) & ~OWN; enter_section() }
}

/* Clears `word`. */
inline shade()
{
    if
    :: RULE(SHADE_THE_COPY) -> follow(word, false)
    :: else
    fi;
    if
    :: word ->
        step;
        assert(has(allocated, word));
        if
        :: !is_black(word) -> step; grey = grey | only(word)
        :: else
        fi
    :: else
    fi;
    word = 0
}

inline shade_if(barrier, rule, object)
{
    if
    :: phase[me] & barrier && rule -> word = object; shade()
    :: else -> word = 0
    fi
}

inline fill(position, object)
{
    step;
    assert(is_in_place(object));
    slot(me, position) = object
}

inline cut(end)
{
    step;
    top[me] = end;
    held[me] = held_below(top[me])
}

/* From the handle in `first` to `second`. */
inline read_handle()
{
    step;
    assert(is_in_place(first) && has_every_write(first));
    second = handle[first];
    first = 0;
    if
    :: phase[me] & FOLLOW && RULE(FOLLOW_ON_READ) -> follow(second, RULE(CANCEL_ON_READ))
    :: else
    fi
}

inline get()
{
    enter();
    read_handle();
    if
    :: second ->
        shade_if(SHADE_NEW, RULE(NEW_ON_GET), second);
        fill(top[me], second);
        cut(top[me] + 1)
    :: else
    fi;
    leave()
}

/* Begins a borrow if there is none. */
inline peek()
{
    if
    :: borrowing & ME -> lent[me] = only(first) & ~OWN
    :: else -> enter(); borrowing = borrowing | ME; leave()
    fi;
    read_handle();
    assert(!second || is_in_place(second));
    peeked[me] = peeked[me] | only(second)
}

/* Stores `second` in the handle in `first`. */
inline barrier_set()
{
    if
    :: phase[me] & SHADE_OLD -> step; shade_if(SHADE_OLD, RULE(OLD_ON_SET), handle[first])
    :: else
    fi;
    shade_if(SHADE_NEW, RULE(NEW_ON_SET), second);
    step;
    assert(is_in_place(first));
    handle[first] = second;
    stored[original(first)] = original(second)
}

inline set()
{
    enter();
    barrier_set();
    leave()
}

inline remove_root()
{
    first = CELL;
    enter();
    if
    :: RULE(OLD_ON_ROOT_REMOVE) -> barrier_set()
    :: else
    fi;
    step;
    registered = false;
    leave()
}

inline barrier_hold(object)
{
    if
    :: phase[me] & CANCEL && RULE(CANCEL_ON_HOLD) -> word = object; follow(word, true)
    :: else
    fi;
    shade_if(SHADE_NEW, RULE(NEW_ON_HOLD), object)
}

/* Makes `first`, and `second` if it is not null, all that is held from `base` up. */
inline hold_from()
{
    enter();
    held[me] = held[me] & (held_below(base) | only(first) | only(second));
    barrier_hold(first);
    if
    :: RULE(BARRIERS_BEFORE_SLOTS) -> barrier_hold(second); fill(base, first)
    :: else -> fill(base, first); barrier_hold(second)
    fi;
    if
    :: second -> fill(base + 1, second); cut(base + 2)
    :: else -> cut(base + 1)
    fi;
    leave()
}

inline allocate()
{
    enter();
    allocated = allocated | only(FRESH);
    born_black = (phase[me] & BLACK_EPOCH -> only(FRESH) : 0);
    fill(top[me], FRESH);
    cut(top[me] + 1);
    leave()
}

inline operate()
{
    if
    :: may_get && WITH_HANDLES && HAS_ROOM -> pick(first, WITH_HANDLES); get()
    :: may_peek && WITH_HANDLES -> pick(first, WITH_HANDLES); peek()
    :: may_set && WITH_HANDLES ->
        pick(first, WITH_HANDLES);
        if :: pick(second, USABLE) :: second = 0 fi;
        set()
    /* Hold, keep or return. */
    :: may_hold && (USABLE & ~held[me] && HAS_ROOM || top[me]) ->
        if
        :: USABLE & ~held[me] && HAS_ROOM -> base = top[me]; pick(first, USABLE & ~held[me])
        :: top[me] ->
            pick(first, USABLE);
            if :: pick(second, held[me] & ~only(first)) :: second = 0 fi
        fi;
        if
        :: may_keep_only(held_below(base) | only(first) | only(second)) -> hold_from()
        :: else
        fi
    /* A scope ends, which needs no section. */
    :: may_drop && top[me] && may_keep_only(held_below(top[me] - 1)) ->
        top[me]--;
        held[me] = held_below(top[me])
    :: may_drop && top[me] > 1 && may_keep_only(0) -> top[me] = 0; held[me] = 0
#if MOVING
    /* A plain write, which needs none either. */
    :: may_write && USABLE & ~data ->
        pick(first, USABLE & ~data);
        data = data | only(first);
        written = written | only(original(first))
#else
    :: may_new && !has(allocated, FRESH) && HAS_ROOM && !(borrowing & ME) -> allocate()
    :: may_remove && registered && handle[CELL] && !has(lent[1 - me], CELL) -> remove_root()
#endif
    :: else
    fi
}

active [THREADS] proctype mutator()
{
    byte first, second, word, base;
end:
    do
    :: atomic {
            step && operations_left ->
            operations_left--;
            operate();
            d_step { first = 0; second = 0; base = 0; lent[me] = 0; forget_phases() }
        }
    :: atomic {
            step && borrowing & ME ->
            borrowing = borrowing & ~ME;
            peeked[me] = 0;
            forget_phases()
        }
    od
}
