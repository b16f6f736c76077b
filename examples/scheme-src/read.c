#include "notation.h"

#include "table.h"
#include "text.h"

#include <string.h>
#include <wctype.h>

/* What read_item gives for punctuation. Neither is ever stored. */
static char punctuation[2];
#define CLOSE ((value)&punctuation[0])
#define DOT ((value)&punctuation[1])

static const struct {
    const char *name;
    uint32_t code_point;
} character_names[] = {
    {"alarm", '\a'}, {"backspace", '\b'}, {"delete", 0x7f}, {"escape", 0x1b}, {"newline", '\n'},
    {"null", 0},     {"return", '\r'},    {"space", ' '},   {"tab", '\t'},
};

const char *character_name(uint32_t code_point)
{
    for (size_t i = 0; i < COUNT(character_names); i++)
        if (character_names[i].code_point == code_point)
            return character_names[i].name;
    return NULL;
}

/* With the no-break space, and the byte-order marks that joining files leaves. */
static bool is_space(int32_t c)
{
    return c != EOF && (iswspace((wint_t)c) || c == 0xa0 || c == 0xfeff);
}

bool is_symbol_character(int32_t c)
{
    return c > ' ' && c != 0x7f && !is_space(c) && (c > '~' || !strchr("()[]{}\";'`,|", c));
}

static int32_t next(port *from)
{
    const int32_t c = port_read(from);
    if (c == 0)
        port_fail(from, from->line,
                  "a NUL character: this is binary, UTF-32, or UTF-16 with no byte-order mark");
    return c;
}

static bool accept(port *from, int32_t c)
{
    return port_peek(from) == c && next(from);
}

static _Noreturn void fail_token(const port *from, const char *problem, const string *token)
{
    char message[160];
    snprintf(message, sizeof message, "%s%.80s", problem, string_to_utf8(token));
    port_fail(from, from->line, message);
}

static string *read_token(port *from, int32_t first)
{
    port *const token = port_open_buffer();
    port_write(token, (uint32_t)first);
    while (is_symbol_character(port_peek(from)))
        port_write(token, (uint32_t)next(from));
    return port_contents(token);
}

static void skip_line(port *from)
{
    for (int32_t c = 0; c != '\n' && c != EOF;)
        c = next(from);
}

static void skip_block_comment(port *from)
{
    const size_t line = from->line;
    for (size_t depth = 1; depth;) {
        const int32_t c = next(from);
        if (c == EOF)
            port_fail(from, line, "this #| comment is never closed");
        if (c == '|' && accept(from, '#'))
            depth--;
        else if (c == '#' && accept(from, '|'))
            depth++;
    }
}

/* The digits that follow an x. */
static uint32_t hex_character(const port *from, const string *token)
{
    value n = token->length <= 9 ? parse_number(substring(token, 1, token->length), 16) : NULL;
    if (!n || !metro_is_int(n) || !is_code_point(metro_to_int(n)))
        fail_token(from, "no such character: ", token);
    return (uint32_t)metro_to_int(n);
}

static void skip_blanks(port *from)
{
    while (accept(from, ' ') || accept(from, '\t'))
        continue;
}

static void read_escape(port *from, port *text)
{
    static const char letters[] = "abtnr\"\\|";
    static const char meanings[] = "\a\b\t\n\r\"\\|";
    METRO_SCOPE;
    const int32_t c = next(from);
    const char *const letter = c > 0 && c <= '~' ? strchr(letters, c) : NULL;
    if (letter) {
        port_write(text, (uint8_t)meanings[letter - letters]);
    } else if (c == 'x') {
        port_write(text, hex_character(from, read_token(from, c)));
        if (!accept(from, ';'))
            port_fail(from, from->line, "a \\x escape must end with a semicolon");
    } else if (c == '\n' || c == ' ' || c == '\t') {
        skip_blanks(from);
        if (c != '\n' && !accept(from, '\n'))
            port_fail(from, from->line, "a backslash and a space must end the line");
        skip_blanks(from);
    } else if (c != EOF) {
        fail_token(from, "no such escape: \\", read_token(from, c));
    }
}

static string *read_quoted(port *from, int32_t quote)
{
    const size_t line = from->line;
    port *const text = port_open_buffer();
    for (int32_t c; (c = next(from)) != quote;) {
        if (c == EOF)
            port_fail(from, line,
                      quote == '"' ? "this string is never closed" : "this | is never closed");
        if (c == '\\')
            read_escape(from, text);
        else
            port_write(text, (uint32_t)c);
    }
    return port_contents(text);
}

static value read_character(port *from)
{
    const int32_t first = next(from);
    if (first == EOF)
        port_fail(from, from->line, "a character must follow #\\");
    if (!is_symbol_character(first) || !is_symbol_character(port_peek(from)))
        return character((uint32_t)first);
    const string *const token = read_token(from, first);
    for (size_t i = 0; i < COUNT(character_names); i++)
        if (string_is(token, character_names[i].name))
            return character(character_names[i].code_point);
    if (first != 'x')
        fail_token(from, "no such character: ", token);
    return character(hex_character(from, token));
}

static bool is_digit(uint32_t c)
{
    return c >= '0' && c <= '9';
}

static bool is_fraction(const string *token)
{
    size_t slashes = 0;
    const size_t start = token->chars[0] == '-' || token->chars[0] == '+';
    for (size_t i = start; i < token->length; i++) {
        if (token->chars[i] == '/' && i > start && i + 1 < token->length)
            slashes++;
        else if (!is_digit(token->chars[i]))
            return false;
    }
    return slashes == 1;
}

static value read_atom(port *from, int32_t first)
{
    string *const token = read_token(from, first);
    value number = parse_number(token, 10);
    if (number == FALSE)
        fail_token(from, "this integer does not fit in 62 bits: ", token);
    if (number)
        return number;
    if (string_is(token, "#t") || string_is(token, "#true"))
        return TRUE;
    if (string_is(token, "#f") || string_is(token, "#false"))
        return FALSE;
    if (first == '#')
        fail_token(from, "unknown syntax: ", token);
    if (is_fraction(token))
        fail_token(from, "there are no exact fractions: ", token);
    return string_is(token, ".") ? DOT : intern(token);
}

static value read_item(port *from, size_t *line);

static value read_required(port *from, const char *problem)
{
    const size_t line = from->line;
    value item = read_item(from, &(size_t){0});
    if (item == END_OF_FILE || item == CLOSE || item == DOT)
        port_fail(from, line, problem);
    return item;
}

static value read_list(port *from, bool may_be_dotted)
{
    const size_t line = from->line;
    queue *const items = queue_new();
    METRO_SCOPE;
    METRO_LOCAL(void, tail, NULL);
    METRO_LOCAL(void, item, NULL);
    while (metro_aim(item, read_item(from, &(size_t){0})) != CLOSE) {
        if (item == END_OF_FILE)
            port_fail(from, line, "this ( is never closed");
        if (tail || (item == DOT && !(may_be_dotted && items->length)))
            port_fail(from, from->line, "a dot must come before the last item of a list");
        if (item == DOT)
            metro_aim(tail, read_required(from, "a datum must follow the dot"));
        else
            queue_add(items, item);
    }
    metro_return(queue_finish(items, tail ? tail : NIL));
}

static value read_abbreviation(port *from, const char *name)
{
    value quoted = read_required(from, "a datum must follow the quotation mark");
    return cons(intern_utf8(name), cons(quoted, NIL));
}

/* NULL after a comment. */
static value read_after_hash(port *from)
{
    if (accept(from, '('))
        return list_to_vector(read_list(from, false));
    if (accept(from, '\\'))
        return read_character(from);
    if (accept(from, '|'))
        skip_block_comment(from);
    else if (accept(from, ';'))
        read_required(from, "a datum must follow #;");
    else if (from->line == 1 && accept(from, '!'))
        skip_line(from);
    else
        return read_atom(from, '#');
    return NULL;
}

/* NULL after a space or a comment. */
static value read_from(port *from, int32_t c)
{
    switch (c) {
    case EOF:
        return END_OF_FILE;
    case '(':
        return read_list(from, true);
    case ')':
        return CLOSE;
    case '"':
        return read_quoted(from, c);
    case '|':
        return intern(read_quoted(from, c));
    case '\'':
        return read_abbreviation(from, "quote");
    case '`':
        return read_abbreviation(from, "quasiquote");
    case ',':
        return read_abbreviation(from, accept(from, '@') ? "unquote-splicing" : "unquote");
    case '#':
        return read_after_hash(from);
    case ';':
        skip_line(from);
        return NULL;
    default:
        if (is_space(c))
            return NULL;
        if (is_symbol_character(c))
            return read_atom(from, c);
        char problem[48];
        snprintf(problem, sizeof problem,
                 c > ' ' && c <= '~' ? "unexpected %c" : "unexpected control character %d", c);
        port_fail(from, from->line, problem);
    }
}

static value read_item(port *from, size_t *line)
{
    check_depth();
    for (;;) {
        METRO_SCOPE;
        *line = from->line;
        value item = read_from(from, next(from));
        if (item)
            metro_return(item);
    }
}

value read_datum(port *from, size_t *line)
{
    value item = read_item(from, line);
    if (item == CLOSE || item == DOT)
        port_fail(from, *line, item == CLOSE ? "this ) closes nothing" : "a dot outside a list");
    return item;
}
