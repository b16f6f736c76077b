#include "words.h"

#include <string.h>

static bool is_ascii_word_character(uint32_t code)
{
    return (code | 0x20) - 'a' < 26 || code - '0' < 10 || code == '_';
}

/* Fixed ranges, so that the answers do not depend on the locale. */
static const struct {
    uint32_t first;
    uint32_t last;
} separators[] = {
    {0x2000, 0x2bff},   /* spaces, punctuation and symbols */
    {0x3000, 0x3003},   /* ideographic space and punctuation */
    {0xfe00, 0xfe6f},   /* variation selectors, small and vertical punctuation */
    {0xfeff, 0xff0f},   /* the byte-order mark, full-width punctuation */
    {0x1f000, 0x1faff}, /* emoji */
};

static bool is_word_character(uint32_t code)
{
    if (code < 0xc0)
        return is_ascii_word_character(code);
    for (size_t i = 0; i < sizeof separators / sizeof *separators; i++)
        if (code >= separators[i].first && code <= separators[i].last)
            return false;
    return code != NOT_A_CHARACTER;
}

static void append(scanner *scan, uint32_t code)
{
    uint8_t bytes[4];
    const uint32_t size = encode_utf8(code, bytes);
    scan->is_cut |= scan->length + size > MAX_WORD_BYTES;
    if (!scan->is_cut) {
        memcpy(scan->word.text + scan->length, bytes, size);
        scan->length += size;
    }
}

/* Most text is ASCII, which needs no decoding. */
static void scan_ascii(scanner *scan)
{
    const uint8_t *next = scan->next;
    const uint8_t *const end = scan->end;
    uint32_t length = scan->length;
    while (!length && next < end && *next < 0x80 && !is_ascii_word_character(*next))
        next++;
    while (length < MAX_WORD_BYTES && next < end && is_ascii_word_character(*next))
        scan->word.text[length++] = (char)*next++;
    scan->next = next;
    scan->length = length;
}

static const spelling *finish_word(scanner *scan)
{
    spelling *const word = &scan->word;
    uint32_t hash = 2166136261U; /* FNV-1a */
    for (uint32_t i = 0; i < scan->length; i++)
        hash = (hash ^ (uint8_t)word->text[i]) * 16777619U;
    word->hash = hash ^ hash >> 16;
    word->length = scan->length;
    word->text[word->length] = '\0';
    scan->length = 0;
    scan->is_cut = false;
    return word;
}

const spelling *scan_word(scanner *scan)
{
    for (;;) {
        if (scan->encoding == UTF8 && !scan->is_cut)
            scan_ascii(scan);
        const size_t left = (size_t)(scan->end - scan->next);
        if (!left)
            return scan->is_last_piece && scan->length ? finish_word(scan) : NULL;
        const character found = decode(scan->encoding, scan->next, left);
        if (!found.size && !scan->is_last_piece)
            return NULL;
        scan->next += found.size ? found.size : left;
        scan->saw_malformed |= found.code == NOT_A_CHARACTER;
        if (is_word_character(found.code))
            append(scan, found.code);
        else if (scan->length)
            return finish_word(scan);
    }
}

bool spell(spelling *word, const char *text)
{
    scanner scan = {.encoding = UTF8};
    const uint8_t *next = (const uint8_t *)text;
    for (size_t left = strlen(text); left;) {
        const character found = decode(UTF8, next, left);
        if (!is_word_character(found.code))
            return false;
        append(&scan, found.code);
        next += found.size;
        left -= found.size;
    }
    *word = *finish_word(&scan);
    return word->length > 0;
}
