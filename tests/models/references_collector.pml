/* The cycle of references.pml, in the order of cycle.c.
 *
 *     list_if_white, scan   their namesake, and mtr_references_notice
 *     trace_heap            mtr_mark_trace
 *     close                 mtr_weak_close
 *     clear_references      mtr_references_clear
 *     mark_heap             the stages BARRIERS to CONFIRM
 *     run_cycle             those, and CLEAR to SWEEP */

/* The collector's own. */
byte to_scan, found, waiting, ready, doomed, unrevived, queued;
byte scanning, child, seen_reads;
bool has_confirmed, is_over;

#define waits_for(entry, key) (target[entry] == key -> waiting & only(entry) : 0)

inline mark(objects)
{
    step;
    to_scan = to_scan | (objects) & ~marked;
    marked = marked | (objects)
}

/* moving.pml takes the repointing apart. */
inline visit(place)
{
    step;
    place = current(place);
    child = place;
    if
    :: child && !has(marked, child) -> mark(only(child))
    :: else
    fi;
    child = 0
}

inline list_if_white()
{
    if
    :: target[scanning] != current(target[scanning]) && RULE(REPOINT_WEAK) ->
        step;
        target[scanning] = COPY
    :: else
    fi;
    found = found | (target[scanning] && !has(marked, target[scanning]) -> only(scanning) : 0)
}

inline scan()
{
    assert(has(allocated, scanning));
    ready = ready |
            (RULE(KEY_WAKES_EPHEMERONS) -> waits_for(1, scanning) | waits_for(2, scanning) : 0);
    if
    :: has(queued, scanning) ->
        if
        :: RULE(QUEUE_KEEPS_OBJECTS) -> visit(target[scanning])
        :: else
        fi
    :: else ->
        list_if_white();
        if
        :: has(found & ephemerons, scanning) -> waiting = waiting | only(scanning)
        :: !has(found & ephemerons, scanning) && !has(weaks | finalizers, scanning) ->
            visit(handle[scanning])
        :: else
        fi
    fi
}

inline take_from(objects)
{
    pick(scanning, objects);
    objects = objects & ~only(scanning)
}

inline trace_heap()
{
    do
    :: if
        :: to_scan -> take_from(to_scan); scan()
        :: else ->
            step;
            if
            :: grey -> take_from(grey); mark(only(scanning))
            :: !grey && ready -> take_from(ready); visit(handle[scanning])
            :: !grey && !ready && unrevived -> unrevived = 0; mark(only(target[2]))
            :: else -> break
            fi
        fi;
        scanning = 0
    od
}

/* Its result is is_over. */
inline close()
{
    step;
    is_over = closed;
    if
    :: !closed && (!readers || !RULE(CLOSE_AFTER_READERS)) ->
        seen_reads = reads * (THREADS + 1) + readers;
        step;
        if
        :: !grey ->
            step;
            closed = seen_reads == reads * (THREADS + 1) + readers || !RULE(CLOSE_ATOMICALLY);
            is_over = closed
        :: else
        fi;
        seen_reads = 0
    :: else
    fi
}

inline mark_heap()
{
    d_step { closed = false; reads = 0; has_confirmed = false }
    handshake(SHADE_OLD | SHADE_NEW, true);
    mark(held[0]);
    mark(held[1]);
    handshake(SHADE_OLD, false);
    mark(roots | only(queue));
    do
    :: trace_heap();
        is_quiet = has_confirmed && !inside;
        if
        :: RULE(CLOSE_EARLY) && (has_confirmed || !RULE(CLOSE_AFTER_CONFIRM)) -> close()
        :: else
        fi;
        d_step { is_over = false; is_confirming = is_quiet }
        handshake(SHADE_OLD, RULE(CONFIRM_HANDSHAKE));
        has_confirmed = true;
        step;
        if
        :: !grey -> close()
        :: else
        fi;
        assert(is_over || !is_quiet);
        d_step { is_quiet = false; is_confirming = false }
        if
        :: is_over || !RULE(RETRACE) -> break
        :: else
        fi
    od
}

inline clear_references()
{
    do
    :: found ->
        take_from(found);
        if
        :: !has(marked, target[scanning]) ->
            step;
            check_gone(target[scanning]);
            if
            :: has(finalizers, scanning) -> doomed = scanning; unrevived = scanning
            :: else -> target[scanning] = 0; step; handle[scanning] = 0
            fi
        :: else
        fi;
        scanning = 0
    :: else -> break
    od;
    waiting = 0
}

inline run_cycle()
{
    mark_heap();
    clear_references();
    if
    :: doomed ->
        handshake(SHADE_OLD, RULE(REVIVE_HANDSHAKE));
        trace_heap();
        if
        :: RULE(CLEAR_REVIVED) -> clear_references()
        :: else
        fi;
        step;
        d_step {
            roots = roots & ~only(doomed);
            queued = only(doomed);
            queue = doomed;
            doomed = 0;
            has_revived = true
        }
    :: else
    fi;
    following = 0;
    handshake(0, true);
    step;
    d_step {
        allocated = marked;
        marked = 0;
        find_reachable(true);
        /* NO_LOST_OBJECT, ALL_REPOINTED and NO_STRAY_GREY */
        assert(!(reachable & ~allocated) && !grey)
    }
}
