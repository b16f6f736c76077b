/* The three kinds of object that refer to another without keeping it alive.
 *
 * Each is hashed when it is made, only so that the marker finds it off its fast path. Its target is
 * stored once, while held, and is not among its type's fields. See collector/references.c. */
#ifndef MTR_REFERENCE_TYPES_H
#define MTR_REFERENCE_TYPES_H

#include "heap/heap.h"

/* What a weak handle leads to, and the start of the other two. */
typedef struct mtr_reference {
    metro_handle target;
    struct mtr_reference *found; /* collector only: the next whose target was not yet marked */
} mtr_reference;

/* An entry of a weak map. */
typedef struct mtr_ephemeron {
    mtr_reference key;
    metro_handle value; /* traced once the key is marked */
    metro_handle next;  /* with the same hash */
    uint64_t order;     /* the hash, over a number that tells such entries apart */

    /* Collector only. */
    struct mtr_ephemeron *branches[2]; /* in the tree of its key's span */
    struct mtr_ephemeron *ring;        /* of those with the same key */
} mtr_ephemeron;

struct metro_finalizer {
    mtr_reference object;
    metro_handle next;            /* in the queue */
    _Atomic(metro_handle *) cell; /* the root that keeps it until it is queued or cancelled */
    metro_finalize *run;
    void *data;
    _Atomic bool is_claimed; /* to be run, or cancelled */
    bool is_queued;          /* collector only: it then keeps its object alive */
};

extern const metro_type mtr_weak_type;
extern const metro_type mtr_ephemeron_type;
extern const metro_type mtr_finalizer_type;

#endif
