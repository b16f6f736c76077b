/* Primitives on characters, strings and symbols. */
#include "code.h"
#include "table.h"
#include "text.h"

#include <string.h>
#include <wctype.h>

static value is_a_character(const value *args)
{
    return boolean(is_character(args[0]));
}

static value character_to_integer(const value *args)
{
    return metro_from_int(as_character(args[0]));
}

static value integer_to_character(const value *args)
{
    const int64_t n = as_integer(args[0]);
    if (!is_code_point(n))
        fail_type(args[0], "code point");
    return character((uint32_t)n);
}

#define ON_CHARACTER(function, to_value)                  \
    static value character_##function(const value *args)  \
    {                                                     \
        return to_value(function(as_character(args[0]))); \
    }

ON_CHARACTER(iswalpha, boolean)
ON_CHARACTER(iswdigit, boolean)
ON_CHARACTER(iswspace, boolean)
ON_CHARACTER(iswupper, boolean)
ON_CHARACTER(iswlower, boolean)
ON_CHARACTER(towupper, character)
ON_CHARACTER(towlower, character)

static value make_string(const value *args)
{
    const uint32_t fill = args[1] ? as_character(args[1]) : ' ';
    string *const s = string_new(as_index(args[0], SIZE_MAX));
    for (size_t i = 0; i < s->length; i++)
        s->chars[i] = fill;
    return s;
}

static value string_length(const value *args)
{
    return from_size(AS(string, args[0])->length);
}

static value string_ref(const value *args)
{
    const string *const s = AS(string, args[0]);
    return character(s->chars[as_index(args[1], s->length)]);
}

static value string_set(const value *args)
{
    string *const s = AS(string, args[0]);
    s->chars[as_index(args[1], s->length)] = as_character(args[2]);
    return UNSPECIFIED;
}

static value string_copy(const value *args)
{
    const string *const s = AS(string, args[0]);
    const span part = as_span(args + 1, s->length);
    return substring(s, part.start, part.end);
}

static value string_copy_into(const value *args)
{
    string *const to = AS(string, args[0]);
    const string *const from = AS(string, args[2]);
    const span part = as_span(args + 3, from->length);
    memmove(to->chars + as_place(args[1], part, to->length), from->chars + part.start,
            (part.end - part.start) * sizeof to->chars[0]);
    return UNSPECIFIED;
}

static value string_append(const value *args)
{
    size_t length = 0;
    for (const value *arg = args; *arg; arg++)
        length += AS(string, *arg)->length;
    string *const whole = string_new(length);
    for (uint32_t *at = whole->chars; *args; args++) {
        const string *const part = *args;
        at = mempcpy(at, part->chars, part->length * sizeof *at);
    }
    return whole;
}

static value string_order(const value *args)
{
    return metro_from_int(string_compare(AS(string, args[0]), AS(string, args[1])));
}

static value string_from_list(const value *args)
{
    string *const s = string_new(length_of(args[0]));
    METRO_SCOPE;
    value rest = args[0];
    for (size_t i = 0; i < s->length; i++, rest = metro_keep(cdr(rest)))
        s->chars[i] = as_character(car(rest));
    return s;
}

static value string_to_symbol(const value *args)
{
    return intern(AS(string, args[0]));
}

static value symbol_to_string(const value *args)
{
    return allocated(metro_clone(metro_get(AS(symbol, args[0])->name)));
}

const primitive_definition string_primitives[] = {
    {"char?", is_a_character, 1, 1, OP_NONE},
    {"char->integer", character_to_integer, 1, 1, OP_NONE},
    {"integer->char", integer_to_character, 1, 1, OP_NONE},
    {"char-alphabetic?", character_iswalpha, 1, 1, OP_NONE},
    {"char-numeric?", character_iswdigit, 1, 1, OP_NONE},
    {"char-whitespace?", character_iswspace, 1, 1, OP_NONE},
    {"char-upper-case?", character_iswupper, 1, 1, OP_NONE},
    {"char-lower-case?", character_iswlower, 1, 1, OP_NONE},
    {"char-upcase", character_towupper, 1, 1, OP_NONE},
    {"char-downcase", character_towlower, 1, 1, OP_NONE},
    {"make-string", make_string, 1, 2, OP_NONE},
    {"string-length", string_length, 1, 1, OP_NONE},
    {"string-ref", string_ref, 2, 2, OP_NONE},
    {"string-set!", string_set, 3, 3, OP_NONE},
    {"string-copy", string_copy, 1, 3, OP_NONE},
    {"substring", string_copy, 2, 3, OP_NONE},
    {"string-copy!", string_copy_into, 3, 5, OP_NONE},
    {"string-append", string_append, 0, ANY_NUMBER, OP_NONE},
    {"%string-order", string_order, 2, 2, OP_NONE},
    {"list->string", string_from_list, 1, 1, OP_NONE},
    {"string->symbol", string_to_symbol, 1, 1, OP_NONE},
    {"symbol->string", symbol_to_string, 1, 1, OP_NONE},
    {0},
};
