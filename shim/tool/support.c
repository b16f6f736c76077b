#include "tool/support.h"

#include "common/findings.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static _Noreturn void out_of_memory(void)
{
    fputs("metro-leaks: out of memory\n", stderr);
    exit(MTR_EXIT_FAILED);
}

void *mtr_grow(void *items, size_t count, size_t item_bytes)
{
    /* The capacity is the next power of two. */
    if (!(count & (count - 1)) && !(items = reallocarray(items, count ? 2 * count : 1, item_bytes)))
        out_of_memory();
    memset((char *)items + count * item_bytes, 0, item_bytes);
    return items;
}

void *mtr_zeroed(size_t count, size_t item_bytes)
{
    void *const items = calloc(count ? count : 1, item_bytes);
    if (!items)
        out_of_memory();
    return items;
}

__attribute__((format(printf, 1, 0))) static char *format_list(const char *format, va_list values)
{
    char *text;
    if (vasprintf(&text, format, values) < 0)
        out_of_memory();
    return text;
}

char *mtr_format_text(const char *format, ...)
{
    va_list values;
    va_start(values, format);
    char *const text = format_list(format, values);
    va_end(values);
    return text;
}

/* The length of the character at `text`, or 0 if it is not well formed. */
static size_t character_length(const char *text)
{
    static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};
    const unsigned char *const bytes = (const unsigned char *)text;
    if (bytes[0] < 0x80)
        return 1;
    if (bytes[0] < 0xc0 || bytes[0] >= 0xf8)
        return 0;
    const size_t length = bytes[0] >= 0xf0 ? 4 : bytes[0] >= 0xe0 ? 3 : 2;
    uint32_t code = bytes[0] & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((bytes[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (bytes[i] & 0x3fU);
    }
    return code >= smallest[length] && code <= 0x10ffff && code >> 11 != 0x1b ? length : 0;
}

bool mtr_is_utf8(const char *text)
{
    for (size_t length; *text; text += length)
        if (!(length = character_length(text)))
            return false;
    return true;
}

char *mtr_printable(const char *text)
{
    if (!text)
        return NULL;
    char *const copy = mtr_format_text("%s", text);
    for (char *at = copy; *at;) {
        const size_t length = character_length(at);
        if (!length || (unsigned char)*at < ' ' || *at == 0x7f)
            *at = '?';
        at += length ? length : 1;
    }
    return copy;
}

const char *mtr_base_name(const char *path)
{
    const char *const slash = strrchr(path, '/');
    return slash ? slash + 1 : path;
}

__attribute__((format(printf, 1, 0))) static void warn_list(const char *format, va_list values)
{
    char *const text = format_list(format, values);
    char *const shown = mtr_printable(text);
    fprintf(stderr, "metro-leaks: %s\n", shown);
    free(shown);
    free(text);
}

void mtr_warn(const char *format, ...)
{
    va_list values;
    va_start(values, format);
    warn_list(format, values);
    va_end(values);
}

void mtr_die(const char *format, ...)
{
    va_list values;
    va_start(values, format);
    warn_list(format, values);
    va_end(values);
    exit(MTR_EXIT_FAILED);
}
