/* Marking, in fixed space and linear time. Collector only.
 *
 * A budget is in units of work, each about one handle, slot or object looked at. */
#ifndef MTR_MARK_H
#define MTR_MARK_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct mtr_mark_totals {
    uint64_t objects;
    uint64_t bytes;
    uint64_t slack_bytes; /* in blocks, past their objects */
    uint64_t handles;
    uint64_t non_null_handles;
    uint64_t held_cost; /* units of work in walking the scopes */
    uint64_t root_cost; /* and the roots */
} mtr_mark_totals;

/* The memory that marking keeps outside the heap. */
size_t mtr_mark_footprint(void);

void mtr_mark_start(void);

/* Each returns true when its part is done. */
bool mtr_mark_scopes(int64_t budget);
bool mtr_mark_roots(int64_t budget);
bool mtr_mark_trace(int64_t budget);

bool mtr_mark_has_grey(void);

mtr_mark_totals mtr_mark_result(void);

#endif
