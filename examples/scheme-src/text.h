/* Strings of code points, and UTF-8. */
#ifndef SCHEME_TEXT_H
#define SCHEME_TEXT_H

#include "value.h"

#define MAX_UTF8_BYTES 4
#define MALFORMED (-2)

/* Returns the number of bytes. */
size_t utf8_encode(uint32_t code_point, char bytes[MAX_UTF8_BYTES]);

/* The number of bytes in a character that starts with this one, or 0 if none does. */
size_t utf8_length(uint8_t first);

/* The code point of utf8_length bytes, or MALFORMED. It reads nothing past a NUL. */
int32_t utf8_decode(const uint8_t *bytes);

string *string_new(size_t length);
string *substring(const string *s, size_t start, size_t end);

/* A malformed byte becomes U+FFFD. */
string *string_from_utf8(const char *text);
char *string_to_utf8(const string *s);

int string_compare(const string *a, const string *b);
bool string_is(const string *s, const char *ascii);
uint32_t string_hash(const string *s);

#endif
