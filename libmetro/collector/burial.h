/* What becomes of freed and moved blocks under MTR_DEBUG_BLOCKS. With `check` they are poisoned
 * whole, so a step takes as long as a span is large. */
#ifndef MTR_BURIAL_H
#define MTR_BURIAL_H

#include "heap/shadow.h"

/* Under `check`, before the sweep clears a span's marks: checks the handles of its marked objects.
 */
void mtr_burial_audit(mtr_span *span);

/* After it has updated the live bits. It poisons under `check`, and also if `poison`.
 * Returns the cost. */
int64_t mtr_burial_sweep(mtr_span *span, bool poison);

/* Around the swap that forwards `from`, once its words are copied. */
void mtr_burial_begin_move(mtr_block to, mtr_block from);
void mtr_burial_end_move(mtr_block to, mtr_block from, bool moved);

/* For TSan, after each step: what the program did before it let go of an object. */
void mtr_burial_order(void);

#endif
