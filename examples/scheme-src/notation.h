/* The written form of data: the reader, the printer, and what they must agree on. */
#ifndef SCHEME_NOTATION_H
#define SCHEME_NOTATION_H

#include "port.h"

#define MAX_NUMERAL 72 /* bytes, with the NUL */

/* The next datum, or END_OF_FILE. *line becomes the line on which it starts. */
value read_datum(port *from, size_t *line);

typedef enum print_style {
    PRINT_DISPLAY,
    PRINT_WRITE,
    PRINT_BRIEF, /* as write, but cut short, so that it suits any data in a message */
} print_style;

void print(port *to, value v, print_style style);

/* NULL if the text is not a number, and FALSE if it is an integer that does not fit. */
value parse_number(const string *text, int radix);
void format_number(value number, int radix, char numeral[MAX_NUMERAL]);

/* The name in #\name, or NULL. */
const char *character_name(uint32_t code_point);

/* Whether the reader takes this for part of a symbol. */
bool is_symbol_character(int32_t c);

#endif
