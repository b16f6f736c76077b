/* Weak handles, ephemerons and finalizers, as the collector sees them. Collector only. */
#ifndef MTR_COLLECTOR_REFERENCES_H
#define MTR_COLLECTOR_REFERENCES_H

#include "heap/object.h"

void mtr_references_reset(void);

/* The marker is scanning an object of this type, which is hashed or large. Returns a handle that
 * it must trace besides the type's own, or NULL. */
metro_handle *mtr_references_notice(mtr_block block, const metro_type *type);

/* Looks at one more ephemeron: its value if its key is now marked, or else a null handle. NULL if
 * there is none to look at. */
metro_handle *mtr_references_next_value(void);

/* After marking: empties those whose targets are white, and sets aside such finalizers as doomed.
 * True when it is done. */
bool mtr_references_clear(int64_t budget);

bool mtr_references_any_doomed(void);

/* The object of each doomed finalizer in turn, and then NULL. */
metro_handle *mtr_references_next_doomed(void);

/* Queues the doomed finalizers. True when it is done. */
bool mtr_references_enqueue(int64_t budget);

/* About how much was marked only as dead entries and doomed finalizers. */
uint64_t mtr_references_dead_bytes(void);

#endif
