/* Threads that use every feature of Metro at once. A check that fails ends the process. */
#ifndef TESTS_SOAK_WORLD_H
#define TESTS_SOAK_WORLD_H

#include <stdbool.h>
#include <stdint.h>

/* The threads rest whenever the process has had more than `cores` of CPU time for each second. */
void world_begin(uint64_t seed, double cores);

/* The main thread's part, to be called again and again: a thread comes, another goes. */
void world_turn(void);

/* Forks with the threads running. The child exercises and collects its heap. */
void world_fork(void);

/* Whether each kind of event has happened. */
bool world_has_seen_all(void);

uint64_t world_exercises(void);

/* Stops the threads, lets go of everything, and checks that the heap is then empty. */
void world_end(void);

#endif
