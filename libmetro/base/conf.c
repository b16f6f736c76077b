#include "base/conf.h"

#include <string.h>

typedef struct unit {
    const char *name;
    double scale;
} unit;

/* What an editor or a web page may leave around a word: a byte-order mark, a no-break space. */
static const char *const blanks[] = {" ", "\t", "\r", "\xef\xbb\xbf", "\xc2\xa0", "\"", "'"};

static mtr_text trim(mtr_text text)
{
    size_t before;
    do {
        before = text.length;
        for (size_t i = 0; i < sizeof blanks / sizeof *blanks; i++) {
            const size_t length = strlen(blanks[i]);
            if (text.length >= length && memcmp(text.start, blanks[i], length) == 0)
                text = (mtr_text){text.start + length, text.length - length};
            if (text.length >= length &&
                memcmp(text.start + text.length - length, blanks[i], length) == 0)
                text.length -= length;
        }
    } while (text.length != before);
    return text;
}

bool mtr_conf_next(const char **cursor, mtr_setting *setting)
{
    while (**cursor) {
        const char *const start = *cursor;
        const size_t length = strcspn(start, ",;\r\n");
        *cursor = start + length + (start[length] != '\0');
        if (trim((mtr_text){start, length}).length == 0)
            continue;
        const size_t key_length = strcspn(start, ":=,;\r\n");
        const size_t value_offset = key_length + (key_length < length);
        setting->key = trim((mtr_text){start, key_length});
        setting->value = trim((mtr_text){start + value_offset, length - value_offset});
        return true;
    }
    return false;
}

bool mtr_text_is(mtr_text text, const char *name)
{
    if (text.length != strlen(name))
        return false;
    for (size_t i = 0; i < text.length; i++) {
        char letter = text.start[i];
        if (letter >= 'A' && letter <= 'Z')
            letter = (char)(letter - 'A' + 'a');
        if (letter == '-' || letter == ' ')
            letter = '_';
        if (letter != name[i])
            return false;
    }
    return true;
}

/* A decimal number, then one of `units`, which end with a null name. */
static bool parse_quantity(mtr_text text, const unit *units, double *quantity)
{
    double digits = 0;
    double divisor = 1;
    bool has_digit = false;
    bool has_point = false;
    size_t used = 0;
    for (; used < text.length && used < 40; used++) {
        const char letter = text.start[used];
        if (letter >= '0' && letter <= '9') {
            digits = digits * 10 + (letter - '0');
            divisor *= has_point ? 10 : 1;
            has_digit = true;
        } else if (letter == '.' && !has_point) {
            has_point = true;
        } else {
            break;
        }
    }
    const mtr_text suffix = trim((mtr_text){text.start + used, text.length - used});
    for (; has_digit && units->name; units++) {
        if (mtr_text_is(suffix, units->name)) {
            *quantity = digits * units->scale / divisor;
            return true;
        }
    }
    return false;
}

static bool parse_whole(mtr_text text, const unit *units, uint64_t *whole)
{
    double quantity;
    if (!parse_quantity(text, units, &quantity))
        return false;
    *whole = quantity >= 0x1p63 ? UINT64_MAX : (uint64_t)quantity;
    *whole += *whole != UINT64_MAX && quantity - (double)*whole >= 0.5;
    return true;
}

bool mtr_parse_size(mtr_text text, uint64_t *bytes)
{
    static const unit units[] = {
        {"", 1},         {"b", 1},       {"k", 0x1p10},   {"kb", 0x1p10},  {"ki", 0x1p10},
        {"kib", 0x1p10}, {"m", 0x1p20},  {"mb", 0x1p20},  {"mi", 0x1p20},  {"mib", 0x1p20},
        {"g", 0x1p30},   {"gb", 0x1p30}, {"gi", 0x1p30},  {"gib", 0x1p30}, {"t", 0x1p40},
        {"tb", 0x1p40},  {"ti", 0x1p40}, {"tib", 0x1p40}, {NULL, 0},
    };
    return parse_whole(text, units, bytes);
}

bool mtr_parse_rate(mtr_text text, uint64_t *bytes_per_second)
{
    const char *const slash = memchr(text.start, '/', text.length);
    const size_t length = slash ? (size_t)(slash - text.start) : text.length;
    if (slash && !mtr_text_is(trim((mtr_text){slash + 1, text.length - length - 1}), "s"))
        return false;
    return mtr_parse_size((mtr_text){text.start, length}, bytes_per_second);
}

bool mtr_parse_time(mtr_text text, uint64_t *ns)
{
    /* Both the micro sign and the Greek letter mu. */
    static const unit units[] = {{"ns", 1},   {"us", 1e3}, {"\xc2\xb5s", 1e3}, {"\xce\xbcs", 1e3},
                                 {"ms", 1e6}, {"s", 1e9},  {NULL, 0}};
    return parse_whole(text, units, ns);
}

bool mtr_parse_count(mtr_text text, uint64_t *count)
{
    static const unit units[] = {{"", 1}, {NULL, 0}};
    return !memchr(text.start, '.', text.length) && parse_whole(text, units, count);
}

bool mtr_parse_share(mtr_text text, double *share)
{
    static const unit units[] = {{"", 100}, {"%", 1}, {NULL, 0}};
    if (!parse_quantity(text, units, share))
        return false;
    *share /= 100;
    return true;
}

bool mtr_parse_flag(mtr_text text, bool *flag)
{
    static const char *const yes[] = {"true", "yes", "on", "1"};
    static const char *const no[] = {"false", "no", "off", "0"};
    for (size_t i = 0; i < sizeof yes / sizeof *yes; i++) {
        if (mtr_text_is(text, yes[i]) || mtr_text_is(text, no[i])) {
            *flag = mtr_text_is(text, yes[i]);
            return true;
        }
    }
    return false;
}
