/* One header, which threads hash and cancel while the collector flags and forwards it: every hash
 * of the object is the same, wherever it is, and it does not move while it is held.
 *
 *     cancel                mtr_follow
 *     hash                  mtr_hash_of
 *     hashing_collector     mtr_move_flag, spare, copy_slice and forward
 *
 * Bounds: one object and its copy; each thread gets it, may hash it, and drops it, twice. */

#define COPYING 1
#define FORWARDED 2
#define hash_in(word) ((word) >> 2)

byte header[2]; /* of the object, and of its copy */
byte holding[THREADS]; /* an index in that, plus one */
byte first_hash;       /* for the check only */

/* Leaves the header in `word`. */
inline cancel()
{
    step;
    word = header[0];
    if
    :: word & COPYING ->
        step;
        if
        :: header[0] == word || !RULE(CANCEL_ATOMICALLY) -> header[0] = word & ~COPYING
        :: else -> word = header[0]
        fi
    :: else
    fi
}

inline hash(place)
{
    step;
    word = place;
    do
    :: !hash_in(word) ->
        step;
        place = (place == word || !RULE(HASH_ATOMICALLY) -> (me + 1) << 2 : place);
        word = place
    :: else -> break
    od;
    assert(!first_hash || first_hash == hash_in(word));
    first_hash = hash_in(word)
}

inline hashing_thread()
{
    for (other : 1 .. 2) {
        step;
        enter_section();
        if
        :: phase[me] & FOLLOW -> cancel()
        :: else
        fi;
        step;
        holding[me] = (word & FORWARDED -> 2 : 1);
        word = 0;
        leave();
        if
        :: true -> hash(header[holding[me] - 1])
        :: skip
        fi;
        word = 0;
        step;
        holding[me] = 0
    }
}

inline hashing_collector()
{
    step;
    word = header[0];
    step;
    header[0] = (RULE(FLAG_ATOMICALLY) -> header[0] : word) | COPYING;
    word = 0;
    handshake(FOLLOW | CANCEL, true);
    for (other : 0 .. THREADS - 1) {
        step;
        if
        :: holding[other] -> cancel()
        :: else
        fi
    }
    step;
    word = header[0];
    header[1] = word & ~COPYING;
    step;
    if
    :: word & COPYING && (header[0] == word || !RULE(FORWARD_ATOMICALLY)) ->
        /* HELD_STAYS_PUT */
        assert(!holding[0] && !holding[1]);
        header[0] = FORWARDED
    :: else
    fi
}
