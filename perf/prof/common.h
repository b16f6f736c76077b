/* What all of metro-prof uses: exit statuses, messages, memory and output files. */
#ifndef PROF_COMMON_H
#define PROF_COMMON_H

#include "base/clock.h"
#include "base/counter.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdio.h>

typedef int exit_status;
enum {
    STATUS_OK,
    STATUS_MISSED, /* a limit was not kept, or no plan holds */
    STATUS_ERROR,
};

#define COUNT_OF(array) (sizeof(array) / sizeof *(array))

/* One line on stderr, in which the user's text cannot steer the terminal. Returns STATUS_ERROR. */
__attribute__((format(printf, 1, 2))) exit_status complain(const char *format, ...);

_Noreturn void out_of_memory(void);

/* Zeroed. Ends the program when there is no memory, as make_room does. */
void *allocate(size_t count, size_t size);

/* An array that grows. It is empty when zeroed. */
#define LIST(T)       \
    struct {          \
        T *items;     \
        size_t count; \
    }
#define APPEND(list, ...)                                                        \
    ((list).items = make_room((list).items, (list).count, sizeof *(list).items), \
     (list).items[(list).count++] = (__VA_ARGS__))

/* Room for one more, in an array that only this function has grown. */
void *make_room(void *items, size_t count, size_t size);

/* part / whole, or 0. */
static inline double ratio(double part, double whole)
{
    return whole > 0 ? part / whole : 0;
}

/* NULL with a message. It refuses to write over a trace. "-" is stdout. */
FILE *open_output(const char *path);

/* STATUS_ERROR with a message if anything written to it was lost. */
exit_status close_output(FILE *out, const char *path);

#endif
