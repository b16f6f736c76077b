#include "base/line.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

void mtr_line_set(mtr_line *line, const char *text)
{
    line->length = 0;
    mtr_line_add(line, text);
}

void mtr_line_add(mtr_line *line, const char *text)
{
    mtr_line_add_bytes(line, text, strlen(text));
}

void mtr_line_add_bytes(mtr_line *line, const char *bytes, size_t count)
{
    const size_t room = sizeof line->text - 1 - line->length;
    const size_t taken = count < room ? count : room;
    memcpy(line->text + line->length, bytes, taken);
    line->length += taken;
    line->text[line->length] = '\0';
}

void mtr_line_add_number(mtr_line *line, uint64_t number, uint32_t base)
{
    char digits[64];
    size_t first = sizeof digits;
    do
        digits[--first] = "0123456789abcdef"[number % base];
    while (number /= base);
    mtr_line_add_bytes(line, digits + first, sizeof digits - first);
}

void mtr_line_set_error(mtr_line *line, const char *what, int error)
{
    /* Unlike strerror, this does not load translations. */
    const char *const description = strerrordesc_np(error);
    mtr_line_set(line, what);
    mtr_line_add(line, ": ");
    mtr_line_add(line, description ? description : "unknown error");
}

bool mtr_line_read_link(mtr_line *line, const char *link)
{
    const ssize_t length = readlink(link, line->text, sizeof line->text - 1);
    line->length = length > 0 ? (size_t)length : 0;
    line->text[line->length] = '\0';
    return length > 0;
}

bool mtr_write_all(int fd, const void *bytes, size_t count)
{
    for (const char *next = bytes; count;) {
        const ssize_t written = write(fd, next, count);
        if (written < 0 && errno == EINTR)
            continue;
        if (written <= 0)
            return false;
        next += written;
        count -= (size_t)written;
    }
    return true;
}

void mtr_say(int fd, const char *text)
{
    mtr_line line;
    mtr_line_set(&line, "metro-leaks: ");
    mtr_line_add(&line, text);
    mtr_line_add(&line, "\n");
    mtr_write_all(fd, line.text, line.length);
}
