/* One object's pins, against marking and moving: neither a pinned object nor its span's counts are
 * freed or moved, and a span that dies has no counts left.
 *
 *     pin, unpin            metro_pin with try_pin, and metro_unpin
 *     walk                  mtr_held_step, with walk_pins and mtr_pins_of
 *     pins_collector        a cycle's marking and sweep, then one batch of moves
 *
 * Bounds: one thread holds the object at first, and each may allocate counts once; the operations
 * that sections.pml is given. Nothing has a handle, so to shade is to mark. Marking and sparing are
 * then alike: each takes objects out of `condemned`, and what is left there is lost.
 *
 * The walk comes to pins last, so only an object that is merely peeked needs PIN_IS_A_HOLD. */

#define OBJECT 1
#define spare_of(thread) (2 + (thread))

byte exists = only(OBJECT), ever_allocated, condemned;
byte scope[THREADS];

/* The span's `pins`, whether it is in pin_spans, and the object's count in each set of counts. */
byte counts, sum;
bool is_listed;
byte count[2 + THREADS];

byte pins_held[THREADS]; /* what the program believes */

inline keep(objects)
{
    step;
    assert(!((objects) & ~exists));
    condemned = condemned & ~(objects)
}

inline barrier_hold(objects, rule)
{
    if
    :: phase[me] & (SHADE_NEW | CANCEL) && rule -> keep(objects)
    :: else
    fi
}

/* The compare-and-swap loop is one step, since a try that fails changes nothing. */
inline pin()
{
    if
    :: !counts && !has(ever_allocated, spare_of(me)) ->
        /* It is black, or is not in the batch. */
        ever_allocated = ever_allocated | only(spare_of(me));
        exists = exists | only(spare_of(me));
        scope[me] = scope[me] | only(spare_of(me));
        step
    :: else
    fi;
    enter_section();
    step;
    word = (counts -> counts : (has(scope[me], spare_of(me)) -> spare_of(me) : 0));
    if
    :: word ->
        counts = word;
        sum++;
        barrier_hold(only(OBJECT) | only(word), RULE(PIN_IS_A_HOLD));
        step;
        assert(has(exists, word));
        count[word]++;
        step;
        is_listed = true;
        pins_held[me]++
    :: else
    fi;
    leave();
    step;
    scope[me] = scope[me] & only(OBJECT)
}

inline unpin()
{
    enter_section();
    pins_held[me]--;
    word = counts;
    step;
    assert(has(exists, word) && count[word]);
    count[word]--;
    step;
    sum--;
    leave()
}

#define MAY_OPERATE \
    (operations_left && \
     (scope[me] || pins_held[me] || (borrowing -> borrowing & ME : scope[1 - me])))

inline pins_thread()
{
    do
    :: step && MAY_OPERATE ->
        operations_left--;
        if
        :: scope[me] || borrowing & ME -> pin()
        /* The other thread's hold stands for a path to it. */
        :: !scope[me] && scope[1 - me] && !borrowing ->
            enter_section();
            borrowing = ME;
            condemned = condemned & ~(phase[me] & CANCEL -> only(OBJECT) : 0);
            leave()
        :: scope[me] -> scope[me] = 0
        :: pins_held[me] -> unpin()
        :: (pins_held[me] || borrowing & ME) && !scope[me] ->
            enter_section();
            barrier_hold(only(OBJECT), true);
            step;
            scope[me] = only(OBJECT);
            leave()
        fi;
        word = 0;
        forget_phases()
    :: step && borrowing & ME -> borrowing = 0
    :: step && !MAY_OPERATE && !(borrowing & ME) -> break
    od
}

inline walk()
{
    keep(scope[0]);
    keep(scope[1]);
    step;
    if
    :: is_listed ->
        step;
        word = counts;
        if
        :: !sum ->
            step;
            is_listed = false;
            step;
            if
            :: counts == word && !sum || !RULE(RELEASE_PINS_ATOMICALLY) ->
                counts = 0; sum = 0; word = 0
            :: else -> word = counts; step; is_listed = true
            fi
        :: else
        fi;
        if
        :: RULE(PINS_HOLD_COUNTS) -> keep(only(word))
        :: else
        fi;
        step;
        if
        :: count[word] -> keep(only(OBJECT))
        :: else
        fi;
        word = 0
    :: else
    fi
}

inline lose_condemned()
{
    step;
    assert(!(condemned & (scope[0] | scope[1])));
    assert(!has(condemned, OBJECT) || !pins_held[0] && !pins_held[1]);
    exists = exists & ~condemned;
    condemned = 0
}

inline pins_collector()
{
    scope[1] = only(OBJECT);
    other = SHADE_NEW;
    do
    :: true ->
        step;
        condemned = exists;
        handshake(other, true);
        walk();
        if
        :: other == CANCEL -> break
        :: else
        fi;
        handshake(0, true);
        lose_condemned();
        if
        :: !has(exists, OBJECT) && RULE(PINS_DIE_WITH_SPAN) -> counts = 0; is_listed = false
        :: else
        fi;
        assert(has(exists, OBJECT) || !counts);
        other = CANCEL
    od;
    lose_condemned()
}
