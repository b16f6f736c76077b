/* The process's mappings, as /proc lists them. */
#ifndef MTR_SHIM_MAPPINGS_H
#define MTR_SHIM_MAPPINGS_H

#include "base/space.h"

typedef struct mtr_mapping {
    mtr_range range;
    bool is_shared;
    bool has_file;
    bool is_writable;
    bool is_plain;    /* anonymous, private, readable and writable */
    bool may_point;   /* the program can have stored a pointer in it, and reading it is harmless */
    bool is_unforked; /* a child of fork does not get its contents; known only in detail */
    bool is_tracked;  /* for live checks to set */
} mtr_mapping;

/* Opens the list. In detail, it tells which private mappings have never been written, but takes
 * milliseconds for each GiB. */
int mtr_mappings_open(bool in_detail);

/* Refills a vector of mtr_mapping, by rising address. Returns 0, ETIMEDOUT or another errno value.
 */
int mtr_mappings_read(int list, mtr_vector *mappings, uint64_t deadline_ns);

const mtr_mapping *mtr_mapping_containing(const mtr_vector *mappings, uintptr_t address);

#endif
