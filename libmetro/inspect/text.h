#ifndef MTR_INSPECT_TEXT_H
#define MTR_INSPECT_TEXT_H

#include "mutator/check/names.h"

/* A name is the user's text, which must not steer the terminal. */
static inline mtr_phrase mtr_printable(const char *name)
{
    mtr_phrase result = {"unnamed"};
    for (size_t i = 0; name && i + 1 < sizeof result.text && (!i || name[i - 1]); i++) {
        const unsigned char byte = (unsigned char)name[i];
        result.text[i] = (char)(byte && (byte < ' ' || byte == 0x7f) ? '?' : byte);
    }
    return result;
}

#endif
