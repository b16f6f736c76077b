/* What the tests of `check`, the census and the sanitizers share. */
#ifndef TESTS_CHECK_COMMON_H
#define TESTS_CHECK_COMMON_H

#include "support/tap.h"

#include <metro.h>

#include <pthread.h>

typedef struct tree tree;
typedef METRO_HANDLE(tree) tree_handle;
struct tree {
    tree_handle left;
    tree_handle more[3];
    METRO_WEAK(tree) parent;
    METRO_ANY extra;
    long value;
};
METRO_TYPE(tree, left, more, parent, extra);

METRO_HANDLE_ARRAY(forest, tree);
METRO_VALUE_ARRAY(numbers, long);

static inline tree *new_tree(long value)
{
    tree *const made = metro_new(tree);
    CHECK(made);
    made->value = value;
    return made;
}

static inline pthread_t start_thread(void *(*body)(void *argument), void *argument)
{
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, body, argument) == 0);
    return thread;
}

#endif
