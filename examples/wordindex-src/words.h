/* Splits text into words, as --help defines them. The text may arrive in pieces of any size. */
#ifndef WORDINDEX_WORDS_H
#define WORDINDEX_WORDS_H

#include "unicode.h"

#include <stdbool.h>

#define MAX_WORD_BYTES 255U

/* A word as a plain value, outside the heap. */
typedef struct spelling {
    uint32_t hash;
    uint32_t length;
    char text[MAX_WORD_BYTES + 1]; /* UTF-8, terminated */
} spelling;

typedef struct scanner {
    encoding encoding;
    const uint8_t *next; /* the input that is left */
    const uint8_t *end;
    bool is_last_piece;
    bool saw_malformed;
    bool is_cut;     /* the word under way has no room for more */
    uint32_t length; /* of the word under way */
    spelling word;
} scanner;

/* The next word, or NULL when this piece has no more. Up to three bytes of an unfinished character
 * may be left over, with which the next piece must start. */
const spelling *scan_word(scanner *scan);

/* False unless all of `text` is one word. */
bool spell(spelling *word, const char *text);

#endif
