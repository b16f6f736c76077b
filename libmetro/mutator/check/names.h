/* Words for objects and handles. All are slow, and those for the heap need `check`. */
#ifndef MTR_CHECK_NAMES_H
#define MTR_CHECK_NAMES_H

#include <metro.h>

typedef struct mtr_phrase {
    char text[192];
} mtr_phrase;

/* "an object of type node". The pointer may be stale. */
mtr_phrase mtr_name_object(const void *object);

/* "field `next` of node", for an address in the heap, or `offset` bytes into a `type`. */
mtr_phrase mtr_name_field_at(const void *address);
mtr_phrase mtr_name_field(const metro_type *type, size_t offset);

/* "the variable `list`", or "the handle at 0x...". */
mtr_phrase mtr_name_variable(const void *address);

/* The same, with its field if `check` saw it added as part of a struct. */
mtr_phrase mtr_name_root(const metro_handle *handle);

#endif
