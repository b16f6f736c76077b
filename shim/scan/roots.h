/* Decides what memory counts as a root. */
#ifndef MTR_SHIM_ROOTS_H
#define MTR_SHIM_ROOTS_H

#include "scan/mappings.h"
#include "scan/reader.h"

typedef struct mtr_root {
    mtr_span span;
    const mtr_mapping *mapping; /* NULL for registers, and for a region that the program named */
} mtr_root;

typedef struct mtr_roots {
    mtr_vector found; /* of mtr_root */
    mtr_vector dead;  /* of mtr_range, by rising start */
    bool is_whole;
} mtr_roots;

/* Learns the layout of the process. Call once, from its first thread. */
void mtr_roots_start(void);

/* Regions that the program names. Each returns false if it could not be done. */
bool mtr_roots_register(mtr_range range);
bool mtr_roots_unregister(mtr_range range);

/* Refills `roots`, and marks what glibc keeps for ended threads. The vectors are of
 * mtr_stopped_thread and mtr_mapping. Needs the tables lock. False if memory ran out. */
bool mtr_roots_list(mtr_roots *roots, const mtr_vector *threads, const mtr_vector *mappings);

#endif
