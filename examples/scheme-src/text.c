#include "text.h"

#include <string.h>

#define REPLACEMENT 0xfffd

static size_t encoded_length(uint32_t code_point)
{
    return code_point < 0x80 ? 1 : code_point < 0x800 ? 2 : code_point < 0x10000 ? 3 : 4;
}

size_t utf8_encode(uint32_t code_point, char bytes[MAX_UTF8_BYTES])
{
    static const uint8_t markers[] = {0, 0, 0xc0, 0xe0, 0xf0};
    const size_t length = encoded_length(code_point);
    for (size_t i = length - 1; i > 0; i--, code_point >>= 6)
        bytes[i] = (char)(0x80 | (code_point & 0x3f));
    bytes[0] = (char)(markers[length] | code_point);
    return length;
}

size_t utf8_length(uint8_t first)
{
    if (first < 0xc2)
        return first < 0x80;
    return first < 0xe0 ? 2 : first < 0xf0 ? 3 : first < 0xf5 ? 4 : 0;
}

int32_t utf8_decode(const uint8_t *bytes)
{
    const size_t length = utf8_length(bytes[0]);
    if (length <= 1)
        return length ? bytes[0] : MALFORMED;
    uint32_t decoded = bytes[0] & 0x7fU >> length;
    for (size_t i = 1; i < length; i++) {
        if ((bytes[i] & 0xc0) != 0x80)
            return MALFORMED;
        decoded = decoded << 6 | (bytes[i] & 0x3fU);
    }
    return is_code_point(decoded) && encoded_length(decoded) == length ? (int32_t)decoded
                                                                       : MALFORMED;
}

string *string_new(size_t length)
{
    string *const s = NEW_FLEX(string, chars, length);
    s->length = length;
    return s;
}

string *substring(const string *s, size_t start, size_t end)
{
    string *const part = string_new(end - start);
    memcpy(part->chars, s->chars + start, part->length * sizeof s->chars[0]);
    return part;
}

string *string_from_utf8(const char *text)
{
    string *const s = string_new(strlen(text));
    s->length = 0;
    for (const uint8_t *at = (const uint8_t *)text; *at;) {
        const int32_t decoded = utf8_decode(at);
        s->chars[s->length++] = decoded == MALFORMED ? REPLACEMENT : (uint32_t)decoded;
        at += decoded == MALFORMED ? 1 : utf8_length(*at);
    }
    return s;
}

char *string_to_utf8(const string *s)
{
    char *const text = allocated(metro_new_bytes(s->length * MAX_UTF8_BYTES + 1));
    for (size_t i = 0, used = 0; i < s->length; i++)
        used += utf8_encode(s->chars[i], text + used);
    return text;
}

int string_compare(const string *a, const string *b)
{
    for (size_t i = 0; i < a->length && i < b->length; i++)
        if (a->chars[i] != b->chars[i])
            return a->chars[i] < b->chars[i] ? -1 : 1;
    return (a->length > b->length) - (a->length < b->length);
}

bool string_is(const string *s, const char *ascii)
{
    size_t i = 0;
    while (i < s->length && ascii[i] && s->chars[i] == (uint8_t)ascii[i])
        i++;
    return i == s->length && !ascii[i];
}

/* FNV-1a, a code point at a time, with the high bits folded into those that pick a bucket. */
uint32_t string_hash(const string *s)
{
    uint32_t hash = 2166136261U;
    for (size_t i = 0; i < s->length; i++)
        hash = (hash ^ s->chars[i]) * 16777619U;
    return hash ^ hash >> 16;
}
