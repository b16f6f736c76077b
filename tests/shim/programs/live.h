/* What the scenarios for live checks share. */
#ifndef TESTS_LIVE_H
#define TESTS_LIVE_H

#include "subject.h"

typedef struct answer {
    bool has_failed;
    uint64_t bytes;
    uint64_t blocks;
    char text[16384];
} answer;

/* Asks this process for a check, as metro-leaks --check does. The result lasts until the next. */
const answer *check_now(void);

/* Asks, and returns the socket without waiting for the answer. */
int connect_to_self(void);

/* Has a thread of the program's call `act` once, while the check waits at a race point. This needs
 * the tests' own build of the shim. Up to four may be waiting. */
void act_at(const char *point, void (*act)(void));

/* Likewise, but the shim's helper process makes the call, each time. */
void intrude_at(const char *point, void (*act)(void));

/* Reads a file in /proc/PID/task/TID without stdio, so that the helper process can too. */
bool read_task_file(int pid, int tid, const char *name, char *text, size_t bytes);

/* Waits until a thread sleeps in a system call. Returns its number, and fills in six arguments. */
long await_sleep(int pid, int tid, uint64_t *arguments);

uint64_t now_ms(void);

#endif
