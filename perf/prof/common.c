#include "prof/common.h"

#include "prof/words.h"
#include "trace/format.h"

#include <errno.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

exit_status complain(const char *format, ...)
{
    char line[1024];
    va_list arguments;
    va_start(arguments, format);
    format_printable(line, sizeof line, format, arguments);
    va_end(arguments);
    fflush(stdout);
    fprintf(stderr, "metro-prof: %s\n", line);
    return STATUS_ERROR;
}

void out_of_memory(void)
{
    exit(complain("out of memory"));
}

void *allocate(size_t count, size_t size)
{
    void *const memory = calloc(count ? count : 1, size);
    if (!memory)
        out_of_memory();
    return memory;
}

void *make_room(void *items, size_t count, size_t size)
{
    /* The capacity is the next power of two. */
    if (count & (count - 1))
        return items;
    void *const grown = reallocarray(items, count ? 2 * count : 1, size);
    if (!grown)
        out_of_memory();
    return grown;
}

static bool is_trace(const char *path)
{
    struct stat status;
    FILE *const file =
        stat(path, &status) == 0 && S_ISREG(status.st_mode) ? fopen(path, "r") : NULL;
    if (!file)
        return false;
    char magic[8];
    const bool matches =
        fread(magic, sizeof magic, 1, file) && memcmp(magic, MTR_TRACE_MAGIC, sizeof magic) == 0;
    fclose(file);
    return matches;
}

FILE *open_output(const char *path)
{
    if (strcmp(path, "-") == 0)
        return stdout;
    if (is_trace(path)) {
        complain("%s is a trace, and is not written over; name the output file first", path);
        return NULL;
    }
    FILE *const out = fopen(path, "w");
    if (!out)
        complain("cannot write %s: %s", path, strerror(errno));
    return out;
}

exit_status close_output(FILE *out, const char *path)
{
    bool failed = fflush(out) != 0 || ferror(out);
    clearerr(out);
    if (out != stdout)
        failed |= fclose(out) != 0;
    return failed ? complain("cannot write %s: %s", path, strerror(errno)) : STATUS_OK;
}
