/* The collector's cycle, in the order of cycle.c.
 *
 *     walk_held             mtr_held_step, with mark_held or spare
 *     trace_heap, scan      mtr_mark_trace, and scan_handles with repoint
 *     mark_heap             the stages BARRIERS to CONFIRM. With no weak reference, closing
 *                           succeeds and CLEAR does nothing: references.pml has the rest.
 *     sweep                 the stages MARKED and SWEEP
 *     move_batch, settle    FLAG, SPARE_HELD and COPY, in move.c; and stop_moving */

/* The collector's own. */
byte to_scan, at, address, target, position, end;

/* Dead at every step. */
hidden byte reachable, each, hop;

/* Clears `object`. An old copy has no type, so the marker could not scan it. */
inline mark(object)
{
    if
    :: object && !is_black(object) ->
        step;
        assert(is_in_place(object));
        marked = marked | only(object);
        to_scan = to_scan | only(object)
    :: else
    fi;
    object = 0
}

inline spare(object)
{
    if
    :: RULE(SPARE_HELD) -> follow(object, true)
    :: else
    fi;
    object = 0
}

inline walk_thread(thread, marking)
{
    step;
    end = top[thread];
    do
    :: position < end ->
        step;
        target = slot(thread, position);
        position++;
        if
        :: marking -> mark(target)
        :: else -> spare(target)
        fi;
        /* The budget may run out here, and then the top is read again. */
        if
        :: position < end -> step; end = (top[thread] < end -> top[thread] : end)
        :: skip
        fi
    :: else -> break
    od;
    position = 0;
    end = 0
}

inline walk_held(marking)
{
    walk_thread(0, marking);
    walk_thread(1, marking)
}

inline scan()
{
    step;
    /* A removed root's cell has a type with no handles. */
    address = (at == CELL && !registered -> 0 : handle[at]);
    target = address;
    follow(target, false);
    if
    :: target != address ->
        step;
        if
        :: !RULE(REPOINT_ATOMICALLY) || RULE(REPOINT) && handle[at] == address ->
            handle[at] = target
        :: else
        fi
    :: else
    fi;
    at = 0;
    address = 0;
    mark(target)
}

inline trace_heap()
{
    do
    :: to_scan -> pick(at, to_scan); to_scan = to_scan & ~only(at); scan()
    :: else ->
        step;
        if
        :: grey -> pick(target, grey); grey = grey & ~only(target); mark(target)
        :: else -> break
        fi
    od
}

inline mark_heap()
{
    if
    :: RULE(BARRIERS_HANDSHAKE) -> handshake(SHADE_OLD | SHADE_NEW, true)
    :: else
    fi;
    handshake(SHADE_OLD | SHADE_NEW | BLACK_EPOCH, RULE(BLACK_HANDSHAKE));
    walk_held(true);
    handshake(SHADE_OLD, false);
    step;
    target = (registered -> CELL : 0);
    mark(target);
    do
    :: trace_heap();
        handshake(SHADE_OLD, RULE(CONFIRM_HANDSHAKE));
        step;
        if
        :: grey && RULE(RETRACE)
        :: else -> break
        fi
    od
}

/* All that the program can reach is allocated, is no old copy, and has every write made to it. */
inline check_reachable()
{
    reachable = IN_USE | (registered -> only(CELL) : 0);
    for (hop : 2 .. OBJECTS) {
        for (each : 1 .. OBJECTS - 1) {
            reachable = reachable | (has(reachable, each) -> only(handle[each]) : 0)
        }
    }
    for (each : 1 .. OBJECTS - 1) {
        assert(!has(reachable, each) || is_in_place(each) && has_every_write(each))
    }
}

inline sweep()
{
    following = 0;
    handshake(0, RULE(MARKED_HANDSHAKE));
    step;
    d_step {
        allocated = marked | (RULE(ALLOCATE_BLACK) -> born_black : 0);
        marked = 0;
        check_reachable();
        skip /* a loop may not end a d_step */
    }
}

#if MOVING
inline copy(object)
{
    step;
    if
    :: header[object] == COPYING ->
        step;
        handle[copy_of(object)] = handle[object];
        data = data | (has(data, object) -> only(copy_of(object)) : 0);
        step;
        if
        :: header[object] == COPYING || !RULE(FORWARD_ATOMICALLY) ->
            /* HELD_STAYS_PUT */
            assert(!has(IN_USE, object));
            header[object] = FORWARDED;
            allocated = allocated | only(copy_of(object))
        :: else ->
            handle[copy_of(object)] = 0;
            data = data & ~only(copy_of(object))
        fi
    :: else
    fi
}

inline move_batch(object)
{
    step;
    header[object] = COPYING;
    handshake(FOLLOW | CANCEL, RULE(MOVE_HANDSHAKE));
    walk_held(false);
    copy(object)
}

inline settle()
{
    if
    :: (header[A] == FORWARDED || header[B] == FORWARDED) && RULE(FOLLOW_UNTIL_REPOINTED) ->
        following = FOLLOW
    :: else
    fi;
    handshake(0, false)
}
#endif
