/* One use of one feature, with its checks. Each runs in a scope of its caller's, and waits for no
 * other thread, so a child of fork can go on with all of them. */
#ifndef TESTS_SOAK_EXERCISES_H
#define TESTS_SOAK_EXERCISES_H

#include "soak/items.h"

#include <stdatomic.h>

#define COUNT_OF(array) (sizeof(array) / sizeof *(array))
#define MOST_ACTORS 16
#define SLOTS 16

/* What must have happened for a run to have shown anything. */
typedef enum event {
    WEAK_CLEARED,
    FINALIZED,
    RESURRECTED,
    CANCELLED,
    ENTRY_FOUND,
    PIN_HANDED_OVER,
    FIBER_MIGRATED,
    FIBER_ENDED,
    LONGJMP_CAUGHT,
    REALTIME_ALLOCATED,
    THREAD_ENDED,
    INSPECTED,
    EVENT_COUNT
} event;

/* One thread's place in the run. Threads that come and go take over an actor. */
typedef struct actor {
    size_t index;
    uint64_t random;
} actor;

void count_event(event which);
uint64_t cycles_done(void);

/* A number below `limit`. */
size_t pick(actor *self, size_t limit);
item *random_item(actor *self);

typedef void exercise(actor *self);

/* A group of features. `end` runs when no other thread does, checks what is left, and lets go of
 * it. */
typedef struct family {
    void (*begin)(void);
    void (*end)(void);
    exercise *exercises[8];
} family;

extern const family sharing_family, shapes_family, lifetimes_family, control_family,
    inspection_family;

/* From a table that every thread changes. */
item *shared_item(actor *self);

/* Takes a census and finds a path. It holds all that it passes, so the second gives the cycle in
 * which it last did, or UINT64_MAX while it does. For the main thread. */
void inspect(void);
uint64_t last_inspected_cycle(void);

#endif
