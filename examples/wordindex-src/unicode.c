#include "unicode.h"

#include <stdbool.h>

static const character cut_short = {NOT_A_CHARACTER, 0};

encoding detect_encoding(const uint8_t *bytes, size_t size)
{
    if (size >= 2 && bytes[0] == 0xff && bytes[1] == 0xfe)
        return UTF16_LITTLE;
    if (size >= 2 && bytes[0] == 0xfe && bytes[1] == 0xff)
        return UTF16_BIG;
    return UTF8;
}

static bool is_surrogate(uint32_t code)
{
    return code >= 0xd800 && code <= 0xdfff;
}

static uint32_t utf8_size(uint32_t code)
{
    return code < 0x80 ? 1 : code < 0x800 ? 2 : code < 0x10000 ? 3 : 4;
}

static character decode_utf8(const uint8_t *bytes, size_t size)
{
    const character malformed = {NOT_A_CHARACTER, 1};
    if (bytes[0] < 0x80)
        return (character){bytes[0], 1};
    if (bytes[0] < 0xc2 || bytes[0] > 0xf4)
        return malformed;
    const uint32_t length = bytes[0] < 0xe0 ? 2 : bytes[0] < 0xf0 ? 3 : 4;
    uint32_t code = bytes[0] & (0x7fU >> length);
    for (uint32_t i = 1; i < length; i++) {
        if (i == size)
            return cut_short;
        if ((bytes[i] & 0xc0) != 0x80)
            return malformed;
        code = code << 6 | (bytes[i] & 0x3fU);
    }
    if (utf8_size(code) != length || is_surrogate(code) || code > 0x10ffff)
        return malformed;
    return (character){code, length};
}

static uint32_t utf16_unit(encoding from, const uint8_t *bytes)
{
    return from == UTF16_BIG ? bytes[0] * 256U + bytes[1] : bytes[1] * 256U + bytes[0];
}

static character decode_utf16(encoding from, const uint8_t *bytes, size_t size)
{
    if (size < 2)
        return cut_short;
    const uint32_t high = utf16_unit(from, bytes);
    if (!is_surrogate(high))
        return (character){high, 2};
    if (size < 4)
        return cut_short;
    const uint32_t low = utf16_unit(from, bytes + 2);
    if (high >= 0xdc00 || low < 0xdc00 || low > 0xdfff)
        return (character){NOT_A_CHARACTER, 2};
    return (character){0x10000 + ((high - 0xd800) << 10) + (low - 0xdc00), 4};
}

character decode(encoding from, const uint8_t *bytes, size_t size)
{
    return from == UTF8 ? decode_utf8(bytes, size) : decode_utf16(from, bytes, size);
}

uint32_t encode_utf8(uint32_t code, uint8_t bytes[static 4])
{
    static const uint8_t lead[] = {0, 0, 0xc0, 0xe0, 0xf0};
    const uint32_t size = utf8_size(code);
    for (uint32_t i = size - 1; i > 0; i--, code >>= 6)
        bytes[i] = (uint8_t)(0x80 | (code & 0x3f));
    bytes[0] = (uint8_t)(lead[size] | code);
    return size;
}
