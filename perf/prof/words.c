#include "prof/words.h"

#include "prof/common.h"

#include <inttypes.h>
#include <string.h>

const term cause_terms[CAUSE_COUNT] = {
    [MTR_CAUSE_ASSIST] = {"assist", "collecting on schedule"},
    [MTR_CAUSE_EXTRA_ASSIST] = {"extra_assist", "collecting for want of memory"},
    [MTR_CAUSE_SLOWED] = {"slowed", "slowed for want of memory"},
    [MTR_CAUSE_NO_MEMORY] = {"no_memory", "waiting for memory"},
    [MTR_CAUSE_LARGE_OBJECT] = {"large_object", "preparing a large object"},
    [MTR_CAUSE_COLLECT] = {"collect", "in metro_collect"},
    [MTR_CAUSE_SPARE_TIME] = {"spare_time", "in metro_collect_until"},
    [MTR_CAUSE_LEAK_CHECK] = {"leak_check", "stopped for a leak check"},
    [CAUSE_UNKNOWN] = {"unknown", "a cause newer than this tool"},
    [CAUSE_QUANTUM] = {"quantum", "the collector on its core"},
    [CAUSE_MACHINE] = {"machine", "the machine"},
};

const term waste_terms[MTR_WASTES] = {
    [MTR_WASTE_INTERNAL] = {"internal", "ends of blocks"},
    [MTR_WASTE_PAGE_INTERNAL] = {"page_internal", "ends of pages"},
    [MTR_WASTE_EXTERNAL] = {"external", "unused free blocks"},
    [MTR_WASTE_SIZE_EXTERNAL] = {"size_external", "part-filled pages"},
    [MTR_WASTE_JUST_FREED] = {"just_freed", "just freed"},
};

const char *const phase_names[MTR_PHASES] = {"handshake", "roots",      "mark",
                                             "sweep",     "defragment", "release"};

unsigned known_cause(uint64_t cause)
{
    return (unsigned)mtr_min(cause, CAUSE_UNKNOWN);
}

const char *schedule_name(uint64_t schedule)
{
    static const char *const names[] = {"unknown", "time", "concurrent", "work", "proportional"};
    return names[schedule < COUNT_OF(names) ? schedule : 0];
}

/* The length of the printable character that `text` starts with, or 0. */
static size_t printable_length(const unsigned char *text)
{
    static const uint32_t least_of_length[] = {0, ' ', 0xa0, 0x800, 0x10000};
    if (text[0] < 0x80)
        return text[0] >= ' ' && text[0] != 0x7f;
    if (text[0] < 0xc0 || text[0] >= 0xf8)
        return 0;
    const size_t length = text[0] < 0xe0 ? 2 : text[0] < 0xf0 ? 3 : 4;
    uint32_t code = text[0] & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((text[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (text[i] & 0x3fU);
    }
    const bool is_surrogate = code >= 0xd800 && code <= 0xdfff;
    const bool steers = (code >= 0x2028 && code <= 0x202e) || (code >= 0x2066 && code <= 0x2069);
    return code < least_of_length[length] || code > 0x10ffff || is_surrogate || steers ? 0 : length;
}

void make_printable(char *text)
{
    while (*text) {
        const size_t length = printable_length((const unsigned char *)text);
        if (!length)
            *text = '?';
        text += length ? length : 1;
    }
}

void format_printable(char *text, size_t size, const char *format, va_list arguments)
{
    vsnprintf(text, size, format, arguments);
    make_printable(text);
}

phrase phrase_of(const char *format, ...)
{
    phrase result;
    va_list arguments;
    va_start(arguments, format);
    format_printable(result.text, sizeof result.text, format, arguments);
    va_end(arguments);
    return result;
}

sentence sentence_of(const char *format, ...)
{
    sentence result;
    va_list arguments;
    va_start(arguments, format);
    format_printable(result.text, sizeof result.text, format, arguments);
    va_end(arguments);
    return result;
}

phrase name_phrase(const char name[MTR_NAME_BYTES])
{
    phrase result = {""};
    memcpy(result.text, name, MTR_NAME_BYTES);
    make_printable(result.text);
    return result;
}

/* Three digits, in the largest unit that there is one of. */
static phrase scaled(double value, double step, const char *const *unit)
{
    for (; value >= 999.5 && unit[1]; unit++)
        value /= step;
    return value < 999.5 ? phrase_of("%.3g %s", value, *unit) : phrase_of("%.0f %s", value, *unit);
}

phrase time_phrase(double ns)
{
    static const char *const units[] = {"ns", "us", "ms", "s", NULL};
    return ns > 0 ? scaled(ns, 1000, units) : phrase_of("0");
}

phrase size_phrase(double bytes)
{
    static const char *const units[] = {"B", "KiB", "MiB", "GiB", "TiB", NULL};
    return bytes > 0 ? scaled(bytes, 1024, units) : phrase_of("0");
}

phrase share_phrase(double share)
{
    return phrase_of("%.1f%%", 100 * share);
}

phrase count_phrase(uint64_t count, const char *noun)
{
    return phrase_of("%" PRIu64 " %s%s", count, noun, count == 1 ? "" : "s");
}
