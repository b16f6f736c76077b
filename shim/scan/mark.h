/* Finds the blocks that can be reached from the roots, in steps of bounded length. */
#ifndef MTR_SHIM_MARK_H
#define MTR_SHIM_MARK_H

#include "common/findings.h"
#include "scan/reader.h"

/* Takes a block that has been reached. Returns whether that is news. */
typedef bool mtr_claim_function(const mtr_block *block);

/* Covers the heap as large as it is now. `observe`, which may be NULL, sees each block as it is
 * marked. False if there is no memory for the marks. */
bool mtr_mark_begin(void (*observe)(const mtr_block *block));

/* From now on, follows only pointers into the pages whose byte in `pages` is set, and has `claim`
 * take the place of the marks. There is a byte for each page covered, and then a zero.
 * `bits`, laid out as the marks are, is what to prefetch for it. */
void mtr_mark_narrow(const uint8_t *pages, mtr_claim_function *claim, const uint64_t *bits);

size_t mtr_mark_covered_bytes(void);

/* A bit for each granule covered, set where a marked block starts. */
const uint64_t *mtr_marks(void);

/* Whether the word points into a page that is covered and wanted. */
bool mtr_mark_wants(uintptr_t word);

#define MTR_WORDS_AT_ONCE 8

/* Once narrowed: passes over words that point into no wanted page, and returns how many. It stops
 * at the first group of MTR_WORDS_AT_ONCE that has one that does, or that is not whole. */
size_t mtr_mark_skip_unwanted(const uintptr_t *words, size_t count);

/* Follows the pointers among these words, though some wait for the next step. */
mtr_word_visitor mtr_mark_words;

void mtr_mark_add_root(mtr_span span);

/* Counts the block as reached. With `follow`, so is all that it points to. */
void mtr_mark_block(const mtr_block *block, bool follow);

/* Whether a block or a root is waiting to be scanned. A few pointers may wait even if not. */
bool mtr_mark_has_work(void);

/* Scans about `budget_bytes`. False once nothing is left. */
bool mtr_mark_step(size_t budget_bytes);

/* False if work was dropped for lack of memory, so that the marks say nothing. */
bool mtr_mark_is_sound(void);

/* Drops the work that is waiting, which a snapshot of the process has taken over. */
void mtr_mark_hand_over(void);

bool mtr_mark_has(const mtr_block *block);

/* The block that a word points to or into, whatever its top 16 bits hold. */
MTR_INLINE bool mtr_word_points_to(uintptr_t word, mtr_block *block)
{
    const uintptr_t address = word & MTR_ADDRESS_MASK;
    return mtr_heap_has(address) && mtr_block_containing(address, block);
}

#endif
