/* The objects that race scenarios are made of. They are large, so that a page has few. */
#ifndef TESTS_NODES_H
#define TESTS_NODES_H

#include "support/tap.h"

#include <metro.h>

typedef struct node node;
struct node {
    METRO_HANDLE(node) next;
    long value;
    char filler[2000];
};
METRO_TYPE(node, next);

#define NODES_PER_PAGE 8

typedef METRO_HANDLE(node) node_handle;

static inline node *make_node(long value)
{
    node *const made = metro_new(node);
    CHECK(made);
    made->value = value;
    return made;
}

/* A node of value 1, whose next has value 2. */
static inline node *make_pair(void)
{
    node *const made = make_node(1);
    METRO_SCOPE;
    metro_set(made->next, make_node(2));
    return made;
}

/* Registers the root on first use. */
static inline void set_root(node_handle *root, const node *object)
{
    if (!root->metro_handle_.metro_word_)
        CHECK(metro_root_add(root) == 0);
    metro_set(*root, object);
}

static inline long value_at(const node_handle *handle)
{
    METRO_SCOPE;
    const node *const object = metro_get(*handle);
    CHECK(object);
    return object->value;
}

#endif
