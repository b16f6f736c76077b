/* How much can be reached of what each stack has allocated, from one live check to the next. */
#ifndef MTR_SHIM_GROWTH_H
#define MTR_SHIM_GROWTH_H

#include "heap/blocks.h"

typedef struct mtr_reached {
    uint64_t bytes;
    uint64_t blocks;
} mtr_reached;

void mtr_growth_begin(void);

/* Counts a block that has been reached. */
void mtr_growth_count(const mtr_block *block);

mtr_reached mtr_growth_total(void);

/* Ends a check that succeeded. Adds to `growing`, of mtr_growing_site, those that have gained the
 * most, in that order. Returns whether they are worth a report by themselves. */
bool mtr_growth_end(mtr_vector *growing);

#endif
