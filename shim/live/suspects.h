/* The blocks that a live check has not reached. Each is flagged until a pointer to it turns up, or
 * the program frees it. Flags that were there before the check are those of reported blocks. */
#ifndef MTR_SHIM_SUSPECTS_H
#define MTR_SHIM_SUSPECTS_H

#include "heap/blocks.h"
#include "live/pace.h"

/* One step of a walk over the heap: shows `visit` the blocks that mtr_block_find comes to, until it
 * returns false. False once the walk has ended, either way. */
bool mtr_walk_blocks(size_t *cursor, size_t budget, uint8_t flags, const uint64_t *marks,
                     bool (*visit)(const mtr_block *block));

/* After mtr_mark_begin. False if there is no memory. */
bool mtr_suspects_begin(void);

/* Flags the blocks that are not marked, but marks from those that are roots. */
mtr_work mtr_suspects_flag;

/* Has the marker follow pointers to suspects only. `cleared` sees each that it comes to. */
void mtr_suspects_pursue(void (*cleared)(const mtr_block *block));

bool mtr_is_suspect(const mtr_block *block);

/* Returns whether it was one. */
bool mtr_suspect_clear(const mtr_block *block);

/* Looks for a suspect that is still flagged, and finishes at the first. */
mtr_work mtr_suspects_search;

/* As of the last search. */
bool mtr_suspects_remain(void);

/* How many there were at first. */
size_t mtr_suspects_flagged(void);

/* Either settles the flags of the last check, if it has any, and may be called again. Do so before
 * the scratch zone is emptied. They read no block, so any thread with the check lock may call. */
void mtr_suspects_keep_as_reported(void);
void mtr_suspects_dismiss(void);

#endif
