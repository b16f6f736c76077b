/* A breadth-first walk over all that is reachable, on the calling thread, while the program and the
 * collector run. To the collector it is a thread that reads handles and holds what it finds. */
#ifndef MTR_WALK_H
#define MTR_WALK_H

#include "heap/object.h"

/* How an object was first reached. */
typedef struct mtr_link {
    uint64_t from;   /* the position of the object before it; or the root, fiber or thread id */
    uint64_t offset; /* of the handle in that object; or MTR_LINK_ORIGIN plus a metro_origin */
} mtr_link;
#define MTR_LINK_ORIGIN (UINT64_C(1) << 63)

/* A stretch of the queue. */
typedef struct mtr_stretch {
    metro_fiber *fiber;
    mtr_link *links; /* only if there is a goal */
} mtr_stretch;

typedef struct mtr_walk {
    const char *call;  /* for messages */
    uintptr_t goal;    /* the start of an object at which to stop, or 0 */
    bool has_goal_now; /* it is the last of those reached */
    uint64_t reached;
    int error; /* an errno value, which ends the walk */

    /* The rest is for walk.c and origins.c. */
    uint64_t scanned;
    uint64_t bytes_left;
    uint64_t *visited; /* a bit for each 16 bytes of the heap */
    mtr_stretch *stretches;
    size_t stretch_count;
    struct mtr_waiter **waiters;
    size_t bucket_count;
} mtr_walk;

/* Fills in a walk that is zero but for `call` and `goal`. All that it reaches stays held until
 * mtr_walk_end, which must follow. Returns 0, or -1 with errno and a message. */
int mtr_walk_run(mtr_walk *walk);
void mtr_walk_end(mtr_walk *walk);

/* Of the object that was reached after `position` others. */
char *mtr_walk_object(const mtr_walk *walk, uint64_t position);
mtr_link mtr_walk_link(const mtr_walk *walk, uint64_t position);

/* ---- Between walk.c and origins.c ---- */

/* The most objects that one section may reach. */
#define MTR_WALK_SLICE 128U

struct mtr_thread;

/* Starts a section, and with `as_collector` takes the turn. NULL if the walk is over. */
struct mtr_thread *mtr_walk_enter(mtr_walk *walk, bool as_collector);
void mtr_walk_leave(struct mtr_thread *self, bool as_collector);

/* `word` is peeked, or was seen to be held during this turn. It need not be into the heap. */
void mtr_walk_reach(mtr_walk *walk, struct mtr_thread *self, uintptr_t word, mtr_link link);

/* Reaches all that the objects reached so far lead to. */
void mtr_walk_drain(mtr_walk *walk);

/* Does the whole walk. The thread was on `caller`. */
void mtr_walk_origins(mtr_walk *walk, const metro_fiber *caller);

#endif
