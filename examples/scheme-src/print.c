#include "notation.h"

#include "code.h"
#include "table.h"
#include "text.h"

#include <wctype.h>

#define BRIEF_ITEMS 40
#define BRIEF_CHARACTERS 200

typedef struct printer {
    port *to;
    print_style style;
    size_t items_left;
} printer;

static void print_value(printer *p, value v);

static void put(const printer *p, const char *ascii)
{
    port_write_ascii(p->to, ascii);
}

static void put_hex(const printer *p, const char *before, uint32_t c, const char *after)
{
    char text[16];
    snprintf(text, sizeof text, "%s%x%s", before, c, after);
    put(p, text);
}

static void print_quoted(const printer *p, const string *s, uint32_t quote)
{
    port_write(p->to, quote);
    for (size_t i = 0; i < s->length; i++) {
        const uint32_t c = s->chars[i];
        if (p->style == PRINT_BRIEF && i == BRIEF_CHARACTERS) {
            put(p, "...");
            break;
        }
        if (c == quote || c == '\\')
            put(p, "\\");
        if (c == '\n' || c == '\t' || c == '\r')
            put(p, c == '\n' ? "\\n" : c == '\t' ? "\\t" : "\\r");
        else if (iswcntrl(c))
            put_hex(p, "\\x", c, ";");
        else
            port_write(p->to, c);
    }
    port_write(p->to, quote);
}

static bool needs_bars(const string *name)
{
    for (size_t i = 0; i < name->length; i++)
        if (!is_symbol_character((int32_t)name->chars[i]))
            return true;
    return !name->length || name->chars[0] == '#' || string_is(name, ".") || parse_number(name, 10);
}

static void print_symbol(const printer *p, const symbol *s)
{
    const string *const name = metro_get(s->name);
    if (p->style != PRINT_DISPLAY && needs_bars(name))
        print_quoted(p, name, '|');
    else
        port_write_string(p->to, name);
}

static void print_character(const printer *p, uint32_t c)
{
    if (p->style == PRINT_DISPLAY) {
        port_write(p->to, c);
        return;
    }
    put(p, "#\\");
    if (character_name(c))
        put(p, character_name(c));
    else if (iswgraph(c))
        port_write(p->to, c);
    else
        put_hex(p, "x", c, "");
}

/* False once a brief print has had enough. */
static bool print_item(printer *p, value v, bool is_first)
{
    if (!is_first)
        put(p, " ");
    if (!p->items_left) {
        put(p, "...");
        return false;
    }
    p->items_left--;
    print_value(p, v);
    return true;
}

static void print_list(printer *p, value list)
{
    if (p->style != PRINT_BRIEF && shape_of(list).end == LIST_CIRCULAR)
        fail(list, "cannot print a circular list");
    METRO_SCOPE;
    put(p, "(");
    for (bool is_first = true; is_pair(list) && print_item(p, car(list), is_first);
         is_first = false)
        list = metro_keep(cdr(list));
    if (list != NIL && !is_pair(list)) {
        put(p, " .");
        print_item(p, list, false);
    }
    put(p, ")");
}

static void print_vector(printer *p, const vector *v)
{
    METRO_SCOPE;
    put(p, "#(");
    for (size_t i = 0; i < v->length && print_item(p, metro_get(v->items[i]), i == 0); i++)
        metro_keep(v);
    put(p, ")");
}

/* What cannot be read back shows its type, and a name if it has one. */
static void print_opaque(printer *p, value v)
{
    const record *const r = metro_cast(record, v);
    const closure *const c = metro_cast(closure, v);
    const primitive *const builtin = metro_cast(primitive, v);
    const error_object *const e = metro_cast(error_object, v);
    value detail = c         ? metro_get(metro_get(c->body)->name)
                   : builtin ? intern_utf8(builtin->definition->name)
                   : r       ? car(metro_get(r->type))
                   : e       ? metro_get(e->message)
                             : NULL;
    put(p, "#<");
    for (const char *name = c || builtin ? "procedure" : metro_object_type(v)->name; *name; name++)
        port_write(p->to, *name == '_' ? '-' : (uint8_t)*name);
    if (detail)
        print_item(p, detail, false);
    put(p, ">");
}

static void print_value(printer *p, value v)
{
    static const char *const constant_names[COUNT(constants)] = {"()", "#f", "#t", "#<unspecified>",
                                                                 "#<eof>"};
    METRO_SCOPE;
    check_depth();
    const uintptr_t constant = (uintptr_t)v - (uintptr_t)constants;
    if (constant < COUNT(constants)) {
        put(p, constant_names[constant]);
    } else if (is_character(v)) {
        print_character(p, as_character(v));
    } else if (metro_is_int(v) || metro_cast(real, v)) {
        char numeral[MAX_NUMERAL];
        format_number(v, 10, numeral);
        put(p, numeral);
    } else if (is_pair(v)) {
        print_list(p, v);
    } else if (metro_cast(vector, v)) {
        print_vector(p, v);
    } else if (metro_cast(symbol, v)) {
        print_symbol(p, v);
    } else if (!metro_cast(string, v)) {
        print_opaque(p, v);
    } else if (p->style == PRINT_DISPLAY) {
        port_write_string(p->to, v);
    } else {
        print_quoted(p, v, '"');
    }
}

void print(port *to, value v, print_style style)
{
    print_value(&(printer){to, style, style == PRINT_BRIEF ? BRIEF_ITEMS : SIZE_MAX}, v);
}
