/* Registered roots.
 *
 * The collector never sees a root's own memory. Registering moves the pointer into a cell, which is
 * an object in the heap, and leaves the cell's name in the handle. So a root can be removed and
 * freed in the middle of its scan, and nobody waits. */
#ifndef MTR_ROOT_H
#define MTR_ROOT_H

#include "heap/heap.h"

/* The header of a cell in use. Removal changes it, and the sweep then frees the cell. */
extern const metro_type mtr_root_type;

/* The cell that a root's word names, or NULL if that heap has been shut down. */
metro_handle *mtr_root_cell(uintptr_t word);

uint64_t mtr_root_count(void);

/* For shutdown: makes every root a null handle, without touching it. */
void mtr_roots_reset(void);

#endif
