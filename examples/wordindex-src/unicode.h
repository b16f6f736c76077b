#ifndef WORDINDEX_UNICODE_H
#define WORDINDEX_UNICODE_H

#include <stddef.h>
#include <stdint.h>

#define NOT_A_CHARACTER UINT32_MAX

typedef enum encoding {
    UTF8,
    UTF16_LITTLE,
    UTF16_BIG,
} encoding;

typedef struct character {
    uint32_t code; /* NOT_A_CHARACTER for malformed input */
    uint32_t size; /* bytes of input; 0 if it ends in mid-character */
} character;

/* UTF-8, unless the text starts with a UTF-16 byte-order mark. */
encoding detect_encoding(const uint8_t *bytes, size_t size);

/* The first character of `size` bytes, which are at least one. */
character decode(encoding from, const uint8_t *bytes, size_t size);

/* Returns the number of bytes written. */
uint32_t encode_utf8(uint32_t code, uint8_t bytes[static 4]);

#endif
