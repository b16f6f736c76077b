/* Text built without stdio or malloc. What does not fit is cut off. */
#ifndef MTR_SHIM_LINE_H
#define MTR_SHIM_LINE_H

#include <limits.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct mtr_line {
    size_t length;
    char text[PATH_MAX]; /* always terminated */
} mtr_line;

void mtr_line_set(mtr_line *line, const char *text);
void mtr_line_add(mtr_line *line, const char *text);
void mtr_line_add_bytes(mtr_line *line, const char *bytes, size_t count);
void mtr_line_add_number(mtr_line *line, uint64_t number, uint32_t base);

/* Sets the line to "WHAT: " and the description of an errno value. */
void mtr_line_set_error(mtr_line *line, const char *what, int error);

/* Sets the line to where a symbolic link leads. False, and empty, on failure. */
bool mtr_line_read_link(mtr_line *line, const char *link);

bool mtr_write_all(int fd, const void *bytes, size_t count);

/* Writes "metro-leaks: TEXT" and a newline. */
void mtr_say(int fd, const char *text);

#endif
