/* Messages and the progress line, which share stderr. For the main thread only. */
#ifndef WORDINDEX_CONSOLE_H
#define WORDINDEX_CONSOLE_H

#include <stdbool.h>
#include <stdio.h>

void console_init(void);

/* Writes text from outside, with \xNN for each byte that could drive a terminal. */
void print_escaped(FILE *out, const char *text);

/* Prints "wordindex: SUBJECT: message". The subject is escaped, and may be NULL. */
__attribute__((format(printf, 2, 3))) void complain(const char *subject, const char *format, ...);

/* Complains about each path only once, however many passes meet it. */
void warn_once(const char *path, const char *problem);

bool progress_is_due(void);
void progress_show(const char *line);
void progress_clear(void);

#endif
