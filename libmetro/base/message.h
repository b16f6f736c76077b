/* Messages on stderr. Each is one write, and takes no stdio lock. */
#ifndef MTR_MESSAGE_H
#define MTR_MESSAGE_H

__attribute__((format(printf, 1, 2))) void mtr_warn(const char *format, ...);

/* Warns, sets errno to `error`, and returns -1. */
__attribute__((format(printf, 2, 3))) int mtr_fail(int error, const char *format, ...);

__attribute__((format(printf, 1, 2), cold)) _Noreturn void mtr_die(const char *format, ...);

/* The text of an errno value. Unlike strerror's, it is safe in any thread. */
const char *mtr_error_text(int error);

#endif
