/* What the scenarios share in which a pointer turns up at the worst moment. */
#ifndef TESTS_LIVE_RACES_H
#define TESTS_LIVE_RACES_H

#include "live.h"

#define MIB ((size_t)1 << 20)

extern void *volatile *volatile place;

/* Each allocates, and keeps only a disguised pointer. The parent has a child. */
void hide(size_t bytes);
void hide_a_parent(void);

/* The hidden block, or NULL if the argument is "drop". */
void *revealed(void);

/* Puts that in *place. */
void store(void);

void print_check(void);

/* Hides a block unless one is, has `act` called at the race point of one check, and exits. */
_Noreturn void race(const char *point, void (*act)(void));

#endif
