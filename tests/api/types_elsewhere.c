#include "api/types.h"

void set_pair_elsewhere(pairs *all, size_t index, long left, long right)
{
    METRO_SCOPE;
    pair *const made = metro_new(pair);
    CHECK(made);
    metro_set(made->left, new_node(left));
    metro_set(made->right, new_node(right));
    metro_array_set(all, index, made);
}
