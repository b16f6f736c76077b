/* The rules, under the names that MTR_RULE gives them. A model learns from pan's environment which
 * one to break, so that it is compiled only once:
 *
 *     spin -a marking.pml && cc -O2 -DSAFETY -DNOREDUCE -o pan pan.c
 *     WITHOUT_OLD_ON_SET=1 ./pan          finds the lost object
 *     WITHOUT_OLD_ON_SET=1 ./pan -r       replays the steps that lose it
 */
#define EACH_RULE(x)                                                                        \
    x(WAIT_FOR_INSIDE) x(WAIT_FOR_BORROW) x(BORROW_KEEPS_PHASE) x(MEMBARRIER)               \
    x(FENCE_WITHOUT_MEMBARRIER) x(INSIDE_BEFORE_BORROWS)                                    \
    x(BARRIERS_HANDSHAKE) x(BLACK_HANDSHAKE) x(ALLOCATE_BLACK) x(OLD_ON_SET)                \
    x(OLD_ON_ROOT_REMOVE) x(NEW_ON_SET) x(NEW_ON_GET) x(NEW_ON_HOLD) x(CONFIRM_HANDSHAKE)   \
    x(RETRACE) x(MARKED_HANDSHAKE)                                                          \
    x(MOVE_HANDSHAKE) x(SPARE_HELD) x(CANCEL_ON_READ) x(CANCEL_ON_HOLD)                     \
    x(BARRIERS_BEFORE_SLOTS) x(CANCEL_ATOMICALLY) x(FORWARD_ATOMICALLY) x(FOLLOW_ON_READ)   \
    x(FOLLOW_UNTIL_REPOINTED) x(SHADE_THE_COPY) x(REPOINT) x(REPOINT_ATOMICALLY)            \
    x(WEAK_READ_SHADES) x(CLOSED_MEANS_DEAD) x(LOOK_AGAIN_WHEN_CLOSED) x(CLOSE_ATOMICALLY)  \
    x(CLOSE_AFTER_READERS) x(CLOSE_AFTER_CONFIRM) x(CLOSE_EARLY) x(REPOINT_WEAK)            \
    x(KEY_WAKES_EPHEMERONS) x(REVIVE_HANDSHAKE) x(CLEAR_REVIVED) x(QUEUE_KEEPS_OBJECTS)     \
    x(SIGNAL_AGAIN) x(PIN_IS_A_HOLD) x(PINS_HOLD_COUNTS) x(RELEASE_PINS_ATOMICALLY)         \
    x(PINS_DIE_WITH_SPAN) x(SWAP_SURVIVES_REPOINT) x(HASH_ATOMICALLY) x(FLAG_ATOMICALLY)    \
    x(PARK_BEFORE_SWITCH) x(TOP_OF_THIS_STACK)

#define DECLARE_RULE(name) hidden byte keeps_##name;
#define READ_RULE(name) keeps_##name = !getenv("WITHOUT_" #name);

EACH_RULE(DECLARE_RULE)

#define RULE(name) keeps_##name

/* Each model does this first. */
#define read_rules() c_code { EACH_RULE(READ_RULE) }
