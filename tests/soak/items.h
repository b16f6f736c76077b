/* Objects whose every byte and handle follows from their id, so that anyone can check one. */
#ifndef TESTS_SOAK_ITEMS_H
#define TESTS_SOAK_ITEMS_H

#include "support/tap.h"

#include <metro.h>

typedef struct item item;
typedef METRO_HANDLE(item) item_handle;
struct item {
    item_handle child;
    METRO_WEAK(item) weak_child; /* the same, so it is never cleared while this is reachable */
    METRO_ANY extra;             /* an integer, a constant, a pointer into the child, or null */
    item_handle link;            /* for the item's user */
    uint64_t id;
    uint32_t hash; /* 0 if it was not hashed at birth */
    unsigned char data[];
};
METRO_TYPE(item, child, weak_child, extra, link);

/* Held by the caller's scope. The first gives NULL if there is no memory. */
item *try_item(uint64_t id);
item *make_item(uint64_t id);

void check_item(const item *object, uint64_t id);

/* The id of an item that is intact. */
uint64_t checked_id(const item *object);

/* Another id, always the same for this one. */
uint64_t next_id(uint64_t id);

#endif
