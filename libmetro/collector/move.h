/* Moving a batch of spans' objects while the program runs. Collector only. The cycle calls these
 * in order, with a handshake after the flags are set. */
#ifndef MTR_MOVE_H
#define MTR_MOVE_H

#include <stdbool.h>
#include <stdint.h>

typedef struct mtr_move_totals {
    uint64_t moved_objects;
    uint64_t copied_bytes;
    uint64_t cancelled_moves;
    uint64_t emptied_pages; /* they become free in the next cycle's sweep */
} mtr_move_totals;

/* Sets out to empty `page_goal` pages. Batches grow with `held_cost`, the work of walking the
 * scopes, which each batch must do. */
void mtr_move_start(uint64_t page_goal, uint64_t held_cost);

/* Each returns true when its part of the batch is done. */
bool mtr_move_choose(int64_t budget);
bool mtr_move_flag(int64_t budget);
bool mtr_move_spare_held(int64_t budget);
bool mtr_move_copy(int64_t budget);

/* After mtr_move_choose: false if nothing is left to move. */
bool mtr_move_has_batch(void);

mtr_move_totals mtr_move_result(void);

#endif
