/* Finds the blocks that can be reached from the roots, in steps of bounded length. */
#ifndef MTR_SHIM_MARK_H
#define MTR_SHIM_MARK_H

#include "common/findings.h"
#include "scan/reader.h"

/* False if there is no memory for the marks. */
bool mtr_mark_begin(void);

void mtr_mark_add_root(mtr_span span);

/* Counts the block as reached. With `follow`, so is all that it points to. */
void mtr_mark_block(const mtr_block *block, bool follow);

/* Scans about `budget_bytes`. False once nothing is left. */
bool mtr_mark_step(size_t budget_bytes);

/* False if work was dropped for lack of memory, so that the marks say nothing. */
bool mtr_mark_is_sound(void);

bool mtr_mark_has(const mtr_block *block);

/* The block that a word points to or into, whatever its top 16 bits hold. */
MTR_INLINE bool mtr_word_points_to(uintptr_t word, mtr_block *block)
{
    const uintptr_t address = word & MTR_ADDRESS_MASK;
    return mtr_heap_has(address) && mtr_block_containing(address, block);
}

#endif
