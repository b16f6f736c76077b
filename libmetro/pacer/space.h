/* The model, applied to the heap: when a cycle must start, how much it moves, what it keeps, and
 * what to do when memory runs short. Collector only, but for those that say otherwise. */
#ifndef MTR_SPACE_H
#define MTR_SPACE_H

#include "pacer/stats.h"

/* Any thread: the free bytes that ordinary threads must leave. */
uint64_t mtr_space_reserve(void);

/* Any thread: F, the free part of mtr_pacer.room_bytes. */
double mtr_space_free_for_blocks(void);

/* Any thread: whether the collector should look again. */
bool mtr_space_at_checkpoint(void);

/* For a new heap. 0, or -1 with a message if the limit cannot hold what was declared. */
int mtr_space_reset(uint64_t now_ns);

/* How far allocation has got towards the next cycle: 1 or more when that must start. Also sets the
 * next checkpoint. */
double mtr_space_look(uint64_t now_ns);

/* Whether the last look found the program allocating, with free memory under the trigger. */
bool mtr_space_is_short(void);

/* Whether what was allocated during the cycle, and so outlived it, is why `pages` do not fit. */
bool mtr_space_was_overtaken(uint64_t pages);

/* Whether threads wait for memory, and enough is free to be worth waking them. */
bool mtr_space_can_serve_waiters(void);

void mtr_space_begin_cycle(uint64_t now_ns);
void mtr_space_count_work(mtr_activity activity, uint64_t work_ns);

/* With `ran_on_schedule`, the cycle's length says how well the collector thread gets its share. */
void mtr_space_end_cycle(const mtr_cycle_report *report, uint64_t now_ns, bool ran_on_schedule);

uint64_t mtr_space_pages_to_empty(const mtr_cycle_report *so_far, bool was_triggered,
                                  bool thorough);
uint64_t mtr_space_pages_to_keep(const mtr_cycle_report *so_far, bool thorough);

/* During a cycle: the collector thread's share. Also sets the pace of allocation. */
double mtr_space_relieve(uint64_t now_ns);

#endif
