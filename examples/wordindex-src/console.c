#include "console.h"

#include "clock.h"
#include "unicode.h"

#include <search.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

static bool is_terminal;
static bool is_line_showing;
static uint64_t progress_due_ns;
static void *warned_paths; /* a tsearch tree */

static void schedule_progress(void)
{
    progress_due_ns = now_ns() + (is_terminal ? 100 * MILLISECOND : 2 * SECOND);
}

void console_init(void)
{
    const char *const term = getenv("TERM");
    is_terminal = isatty(STDERR_FILENO) && !(term && strcmp(term, "dumb") == 0);
    setvbuf(stderr, NULL, _IOLBF, BUFSIZ);
    schedule_progress();
}

static bool is_printable(uint32_t code)
{
    const bool is_control = code < 0x20 || (code >= 0x7f && code < 0xa0);
    const bool reorders = (code >= 0x2028 && code <= 0x202e) || (code >= 0x2066 && code <= 0x2069);
    return !is_control && !reorders && code != '\\' && code != NOT_A_CHARACTER;
}

void print_escaped(FILE *out, const char *text)
{
    const uint8_t *next = (const uint8_t *)text;
    for (const uint8_t *const end = next + strlen(text); next < end;) {
        const character found = decode(UTF8, next, (size_t)(end - next));
        if (is_printable(found.code)) {
            fwrite(next, 1, found.size, out);
            next += found.size;
        } else {
            fprintf(out, "\\x%02x", *next++);
        }
    }
}

void complain(const char *subject, const char *format, ...)
{
    progress_clear();
    fputs("wordindex: ", stderr);
    if (subject) {
        print_escaped(stderr, *subject ? subject : "''");
        fputs(": ", stderr);
    }
    va_list arguments;
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fputc('\n', stderr);
}

static int compare_paths(const void *a, const void *b)
{
    return strcmp(a, b);
}

void warn_once(const char *path, const char *problem)
{
    if (tfind(path, &warned_paths, compare_paths))
        return;
    complain(path, "%s", problem);
    char *const copy = strdup(path);
    if (copy && !tsearch(copy, &warned_paths, compare_paths))
        free(copy);
}

bool progress_is_due(void)
{
    return now_ns() >= progress_due_ns;
}

void progress_show(const char *line)
{
    schedule_progress();
    if (!is_terminal) {
        fprintf(stderr, "%s\n", line);
        return;
    }
    /* A line that wrapped could not be rewritten. */
    struct winsize size = {0};
    const int columns = ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 ? size.ws_col : 0;
    fprintf(stderr, "\r%.*s\033[K", (columns ? columns : 80) - 1, line);
    fflush(stderr);
    is_line_showing = true;
}

void progress_clear(void)
{
    if (is_line_showing) {
        fputs("\r\033[K", stderr);
        fflush(stderr);
    }
    is_line_showing = false;
}
