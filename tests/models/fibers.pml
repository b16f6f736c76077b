/* A fiber that two threads take turns on, against a scan of its scopes: mtr_stack_top gives a top
 * of that fiber, and one that it has had since the call began.
 *
 *     fibers_thread         mtr_stack_switch, to the fiber and back
 *     fibers_collector      mtr_stack_top
 *
 * Bounds: each thread visits the fiber twice, and leaves it holding up to two pointers. */

#define NOBODY THREADS
#define OWN_TOP 9 /* any that is not in the fiber */

byte runner = NOBODY;
byte parked_top;
byte thread_top[THREADS] = OWN_TOP;

/* For the check only. */
byte true_top, tops_had;

inline park(when)
{
    if
    :: when -> step; parked_top = other
    :: else
    fi
}

inline fibers_thread()
{
    for (word : 1 .. 2) {
        step && runner == NOBODY;
        runner = me;
        step;
        thread_top[me] = parked_top;
        step;
        select (other : 0 .. 2);
        thread_top[me] = other;
        true_top = other;
        tops_had = tops_had | 1 << other;

        park(RULE(PARK_BEFORE_SWITCH));
        step;
        thread_top[me] = OWN_TOP;
        park(!RULE(PARK_BEFORE_SWITCH));
        other = 0;
        step;
        runner = NOBODY
    }
}

inline fibers_collector()
{
    step;
    tops_had = 1 << true_top;
    other = runner;
    step;
    word = (other == NOBODY -> OWN_TOP : thread_top[other]);
    if
    :: other == NOBODY || word == OWN_TOP && RULE(TOP_OF_THIS_STACK) -> step; word = parked_top
    :: else
    fi;
    assert(tops_had & 1 << word)
}
