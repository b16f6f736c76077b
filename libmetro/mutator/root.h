/* Registered roots.
 *
 * The collector never sees a root's own memory. Registering moves the pointer into a cell, which is
 * an object in the heap, and leaves the cell's name in the handle. So a root can be removed and
 * freed in the middle of its scan, and nobody waits. */
#ifndef MTR_ROOT_H
#define MTR_ROOT_H

#include "heap/heap.h"

typedef struct mtr_root {
    metro_handle value;
    const void *owner; /* for messages: where the handle was when it was registered */
} mtr_root;

/* The header of a cell in use. Removal changes it, and the sweep then frees the cell. */
extern const metro_type mtr_root_type;

/* A new, null cell, which is held, or NULL with errno. */
metro_handle *mtr_root_create(const void *owner);

/* Ends a cell, whose old object has been shaded or marked. */
void mtr_root_retire(metro_handle *cell);

/* The cell that a root's word names, or NULL if that heap has been shut down. */
metro_handle *mtr_root_cell(uintptr_t word);

/* The same, but NULL unless the cell is in use. The handle may have any word. */
metro_handle *mtr_root_registered_cell(const metro_handle *handle);

uint64_t mtr_root_count(void);

/* For shutdown: makes every root a null handle, without touching it. */
void mtr_roots_reset(void);

#endif
