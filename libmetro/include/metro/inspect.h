/* The results of metro_census_take and metro_path_find. Include <metro.h>, not this file.
 *
 * Only the library makes these, and they are linked, so later versions may add fields at the end.
 */
#ifndef METRO_INSPECT_H
#define METRO_INSPECT_H

#include <metro/functions.h>

typedef struct metro_census_row {
    const struct metro_census_row *next;
    const metro_type *type; /* for all the types that are equal to it */
    uint64_t objects;
    uint64_t bytes; /* counted in blocks, as live_bytes is */
} metro_census_row;

typedef struct metro_census {
    const metro_census_row *first; /* the type with the most bytes, or NULL */
    uint64_t objects;
    uint64_t bytes;
} metro_census;

/* Where a path starts. Of several, the first here is taken. */
typedef enum metro_origin {
    METRO_ORIGIN_ROOT = 1,
    METRO_ORIGIN_PIN,
    METRO_ORIGIN_FINALIZER, /* one that is queued, and has not run */
    METRO_ORIGIN_THREAD,    /* a thread's scopes, other than those that the caller is on */
    METRO_ORIGIN_FIBER,     /* a fiber's, likewise */
    METRO_ORIGIN_CALLER,    /* nothing but the scopes that the caller is on */
} metro_origin;

/* An array or a weak map is one step. */
typedef struct metro_path_step {
    const struct metro_path_step *next;
    void *object; /* its start */
    const metro_type *type;
    const metro_field *field; /* that leads on; NULL in the last step */
    size_t index;             /* of the handle in that field, or of the element in an array */
} metro_path_step;

typedef struct metro_path {
    const metro_path_step *first; /* what the origin has; the last step is the object asked for */
    size_t length;
    metro_origin origin;
    int32_t thread;   /* each of these three is zero for another origin; this is as by gettid */
    const void *root; /* the handle's address when it was added */
    metro_fiber *fiber;
} metro_path;

#endif
