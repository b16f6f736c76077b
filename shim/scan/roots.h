/* Decides what memory counts as a root. */
#ifndef MTR_SHIM_ROOTS_H
#define MTR_SHIM_ROOTS_H

#include "base/space.h"

/* Learns the layout of the process. Call once, from its first thread. */
void mtr_roots_start(void);

/* Regions that the program names. Each returns false if it could not be done. */
bool mtr_roots_register(mtr_range range);
bool mtr_roots_unregister(mtr_range range);

/* Hands every root to the marker. The vectors are of mtr_stopped_thread and mtr_mapping. False if
 * memory ran out. */
bool mtr_roots_add_all(const mtr_vector *threads, const mtr_vector *mappings);

#endif
