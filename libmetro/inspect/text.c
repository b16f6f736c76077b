#include "inspect/text.h"

#include "base/counter.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

mtr_phrase mtr_printable(const char *name)
{
    mtr_phrase result = {"unnamed"};
    for (size_t i = 0; name && i + 1 < sizeof result.text && (!i || name[i - 1]); i++) {
        const unsigned char byte = (unsigned char)name[i];
        result.text[i] = (char)(byte && (byte < ' ' || byte == 0x7f) ? '?' : byte);
    }
    return result;
}

int mtr_print_line(int fd, const char *format, ...)
{
    /* No line has more than two phrases, and some numbers. */
    char line[3 * sizeof(mtr_phrase) + 128];
    va_list arguments;
    va_start(arguments, format);
    const int length = vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    const size_t size = length < 0 ? 0 : mtr_min((size_t)length, sizeof line - 1);
    for (size_t done = 0; done < size;) {
        const ssize_t written = write(fd, line + done, size - done);
        if (written < 0 && errno != EINTR)
            return -1;
        done += written < 0 ? 0 : (size_t)written;
    }
    return length;
}
