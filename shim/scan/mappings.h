/* The process's mappings, as /proc lists them. */
#ifndef MTR_SHIM_MAPPINGS_H
#define MTR_SHIM_MAPPINGS_H

#include "base/space.h"

typedef struct mtr_mapping {
    mtr_range range;
    bool is_shared;
    bool is_plain;  /* anonymous, private, readable and writable */
    bool may_point; /* the program can have stored a pointer in it, and reading it is harmless */
} mtr_mapping;

/* Fills a vector of mtr_mapping, by rising address. Returns 0, or an errno value. */
int mtr_mappings_read(mtr_vector *mappings);

const mtr_mapping *mtr_mapping_containing(const mtr_vector *mappings, uintptr_t address);

#endif
