/* One set of definitions, for a C file and a C++ file. */
#ifndef TESTS_LANGUAGES_SHARED_H
#define TESTS_LANGUAGES_SHARED_H

#ifdef __cplusplus
extern "C" {
#endif

#include "support/tap.h"

#include <metro.h>

typedef struct item item;
typedef METRO_HANDLE(item) item_handle;
struct item {
    METRO_HANDLE(item) next;
    long value;
};
METRO_TYPE(item, next);

/* ISO C++ has no flexible arrays. */
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wpedantic"
typedef struct record {
    char tag;
    METRO_WEAK(item) watched;
    item_handle grid[2][3];
    struct {
        short number;
        METRO_ANY anything;
    } inner;
    METRO_HANDLE(const struct record) constant;
    item_handle rest[];
} record;
#pragma GCC diagnostic pop
METRO_TYPE(record, watched, grid, inner.anything, constant, rest);

typedef struct point {
    int x;
    int y;
} point;
METRO_VALUE_ARRAY(points, point);
METRO_HANDLE_ARRAY(items, item);

/* These are in C. */
const metro_type *record_type_in_c(void);
item *new_item(long value);
long sum_in_c(const record *object, const items *array);

/* Calls `callback` inside two scopes that hold an item each, and a borrow. */
void call_from_c(void (*callback)(void));

/* Collects, which aborts if a borrow is open, and counts what is left. */
uint64_t survivors(void);

#ifdef __cplusplus
}
#endif

#endif
