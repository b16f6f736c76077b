/* Compare-and-swap and exchange on one handle, while the marker repoints it from an old copy. Each
 * is atomic over objects, whatever their addresses; the handle ends with no old copy; and the moved
 * object is marked or grey, even if the handle has lost it.
 *
 *     swap_if               mtr_barrier_swap_if
 *     swapping_thread       metro_handle_compare_and_swap, or metro_handle_exchange
 *     swapping_collector    visit_with_care, with repoint
 *
 * Bounds: one operation for each thread, in the phase that tracing has. */

#define OLD_COPY 1
#define MOVED 2
#define UNMOVED 3
#define followed(object) ((object) == OLD_COPY -> MOVED : (object))

byte handle = OLD_COPY, shaded;
byte expected[THREADS], desired[THREADS];

/* For the checks only. */
byte meaning = MOVED;
bool has_stored[THREADS];

/* Leaves what it found in `other`. */
inline swap_if()
{
    step;
    word = handle;
    do
    :: other = followed(word);
        assert(other == meaning);
        if
        :: other != expected[me] -> break
        :: else
        fi;
        step;
        shaded = shaded | (RULE(OLD_ON_SET) -> only(other) : 0);
        step;
        if
        :: handle == word ->
            assert(meaning == expected[me]);
            handle = desired[me];
            meaning = desired[me];
            has_stored[me] = true;
            break
        :: else -> word = handle
        fi;
        if
        :: !RULE(SWAP_SURVIVES_REPOINT) -> other = word; break
        :: else
        fi
    od;
    assert((other == expected[me]) == has_stored[me])
}

inline swapping_thread()
{
    select (word : MOVED .. UNMOVED);
    desired[me] = word;
    if
    :: select (word : MOVED .. UNMOVED); expected[me] = word; swap_if()
    :: do
        :: !has_stored[me] -> step; expected[me] = followed(handle); swap_if()
        :: else -> break
        od
    fi;
    threads_done++
}

inline swapping_collector()
{
    step;
    word = handle;
    step;
    if
    :: word == OLD_COPY && (handle == word || !RULE(REPOINT_ATOMICALLY)) -> handle = MOVED
    :: else
    fi;
    shaded = shaded | only(followed(word));
    threads_done == THREADS;
    assert(handle == meaning && has(shaded, MOVED))
}
