#include "base/message.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

__attribute__((format(printf, 1, 0))) static void say(const char *format, va_list arguments)
{
    const int saved_errno = errno;
    char line[512] = "metro: ";
    const size_t prefix = strlen(line);
    (void)vsnprintf(line + prefix, sizeof line - prefix - 1, format, arguments);
    size_t length = strlen(line);
    /* A message may quote the user's text, which must not steer the terminal. */
    for (size_t i = 0; i < length; i++)
        if ((unsigned char)line[i] < ' ' || line[i] == 0x7f)
            line[i] = '?';
    line[length++] = '\n';
    /* write() is a cancellation point, and callers may hold a lock. */
    syscall(SYS_write, STDERR_FILENO, line, length);
    errno = saved_errno;
}

void mtr_warn(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    say(format, arguments);
    va_end(arguments);
}

int mtr_fail(int error, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    say(format, arguments);
    va_end(arguments);
    errno = error;
    return -1;
}

void mtr_die(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    say(format, arguments);
    va_end(arguments);
    abort();
}

const char *mtr_error_text(int error)
{
    static _Thread_local char text[64];
    return strerror_r(error, text, sizeof text);
}
