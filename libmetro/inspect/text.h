#ifndef MTR_INSPECT_TEXT_H
#define MTR_INSPECT_TEXT_H

#include "mutator/check/names.h"

/* A name is the user's text, which must not steer the terminal. */
mtr_phrase mtr_printable(const char *name);

/* As dprintf, which in glibc 2.36 leaks its buffer when a write fails. */
__attribute__((format(printf, 2, 3))) int mtr_print_line(int fd, const char *format, ...);

#endif
