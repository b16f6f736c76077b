/* A METRO_TYPE in a header, of which each translation unit gets its own descriptor. */
#ifndef TESTS_API_TYPES_H
#define TESTS_API_TYPES_H

#include "api/common.h"

typedef struct pair {
    node_handle left;
    double between;
    node_handle right;
} pair;
METRO_TYPE(pair, left, right);

METRO_HANDLE_ARRAY(pairs, pair);

void set_pair_elsewhere(pairs *all, size_t index, long left, long right);

#endif
