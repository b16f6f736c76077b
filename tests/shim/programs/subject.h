/* The program under test: `subject SCENARIO [ARGUMENT]`. */
#ifndef TESTS_SUBJECT_H
#define TESTS_SUBJECT_H

#include <pthread.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define NOINLINE __attribute__((noinline))
#define PAGE ((size_t)4096)

/* What most scenarios lose, or would lose but for one pointer. */
#define MARKER_BYTES 77

#define REQUIRE(condition) ((condition) ? (void)0 : fail(__FILE__, __LINE__, #condition))

typedef struct scenario {
    const char *name;
    void (*run)(void);
} scenario;

#define NAMED(function) #function, function

/* Each ends with a null name. */
extern const scenario held_scenarios[];
extern const scenario hidden_scenarios[];
extern const scenario hostile_scenarios[];
extern const scenario live_call_scenarios[];
extern const scenario live_corner_scenarios[];
extern const scenario live_door_scenarios[];
extern const scenario live_race_scenarios[];
extern const scenario live_server_scenarios[];
extern const scenario live_torture_scenarios[];
extern const scenario malloc_scenarios[];
extern const scenario report_scenarios[];

extern const char *argument; /* or "" */
extern char **later_arguments;

_Noreturn void fail(const char *file, int line, const char *condition);

/* A new block, or NULL after losing it if the argument is "drop". So each test that a pointer is
 * found has a control. */
void *held_block(size_t bytes);

void lose(size_t bytes);

/* Keeps the compiler from knowing a value, or from dropping what it points to. */
void *opaque(void *pointer);

/* Clears the dead stack and the scratch registers. */
void scrub(void);

/* Fills the dead stack with copies of a new block's address, and loses the block. */
void litter_stack(void);

char *map_pages(size_t bytes);
pthread_t start_thread(void *(*function)(void *));

/* A thread calls one of the first two, and main waits for it. */
void announce(void);
_Noreturn void announce_and_block(void);
void await_announcement(void);

/* Requires that the child exits, and returns its status. */
int status_of(int pid);

#endif
