/* One file may hold both forms: a line `leak:PATTERN`, and Valgrind's entries in braces. Entries
 * for other tools and other kinds of error are passed over, so that existing files work. */
#include "tool/suppressions.h"

#include "tool/support.h"
#include "tool/text_file.h"

#include <stdlib.h>
#include <string.h>

#define MOST_COMPLAINTS 10

typedef struct parser {
    const char *origin;
    char *cursor;
    size_t line_number;
    size_t complaints;
} parser;

static void complain(parser *input, const char *line, const char *problem)
{
    if (++input->complaints <= MOST_COMPLAINTS)
        mtr_warn("%s:%zu: %s: '%.100s'", input->origin, input->line_number, problem, line);
}

static void check_version(parser *input, const char *comment)
{
    const size_t length = strlen(MTR_SUPPRESSIONS_HEADING);
    if (strncmp(comment, MTR_SUPPRESSIONS_HEADING, length) == 0 &&
        strtoul(comment + length, NULL, 10) > MTR_SUPPRESSIONS_VERSION)
        complain(input, comment, "this was written by a newer metro-leaks");
}

/* The next line that is not blank or a comment. */
static char *next_line(parser *input)
{
    for (char *line; (line = mtr_text_next_line(&input->cursor));) {
        input->line_number++;
        if (*line == '#')
            check_version(input, line);
        else if (*line)
            return line;
    }
    return NULL;
}

static bool is_word(const char *text, size_t length, const char *word)
{
    while (length && (text[length - 1] == ' ' || text[length - 1] == '\t'))
        length--;
    return mtr_text_is((mtr_text){text, length}, word);
}

/* What follows "KEY:", or NULL if the line has another key. */
static char *value_after(char *line, const char *key)
{
    char *const colon = strchr(line, ':');
    return colon && is_word(line, (size_t)(colon - line), key) ? mtr_text_trim(colon + 1) : NULL;
}

static bool is_usable(parser *input, const char *line, const char *pattern)
{
    if (!*pattern)
        complain(input, line, "the pattern is missing");
    else if (!mtr_is_utf8(pattern))
        complain(input, line, "this is not UTF-8; save the file as UTF-8 or UTF-16");
    return *pattern && mtr_is_utf8(pattern);
}

static void parse_leak_line(parser *input, mtr_suppressions *all, char *line)
{
    const char *const pattern = value_after(line, "leak");
    if (!pattern)
        complain(input, line, "expected 'leak:PATTERN', or '{' to begin a Valgrind entry");
    if (!pattern || !is_usable(input, line, pattern))
        return;
    const bool at_start = pattern[0] == '^';
    const bool at_end = pattern[strlen(pattern) - 1] == '$';
    const int length = (int)strlen(pattern) - at_start - at_end;
    *MTR_APPEND(all->rules, all->count) = (mtr_suppression){
        .name = mtr_printable(pattern),
        .anywhere = mtr_format_text("%s%.*s%s", at_start ? "" : "*", length, pattern + at_start,
                                    at_end ? "" : "*"),
        .takes_direct = true,
        .takes_indirect = true,
    };
}

static void parse_kinds(parser *input, mtr_suppression *rule, char *list)
{
    rule->takes_direct = rule->takes_indirect = false;
    for (char *item; (item = strsep(&list, ","));) {
        const char *const word = mtr_text_trim(item);
        const mtr_text kind = {word, strlen(word)};
        const bool is_all = mtr_text_is(kind, "all");
        const bool is_direct = is_all || mtr_text_is(kind, "definite");
        const bool is_indirect = is_all || mtr_text_is(kind, "indirect");
        rule->takes_direct |= is_direct;
        rule->takes_indirect |= is_indirect;
        if (!is_direct && !is_indirect && !mtr_text_is(kind, "possible") &&
            !mtr_text_is(kind, "reachable") && !mtr_text_is(kind, "none"))
            complain(input, word, "expected definite, indirect, possible, reachable, all or none");
    }
}

static void parse_frame(parser *input, mtr_suppression *rule, char *line)
{
    mtr_frame_pattern frame = {MTR_PATTERN_ANY_FRAMES, line, 0};
    char *value;
    if ((value = value_after(line, "fun"))) {
        frame = (mtr_frame_pattern){MTR_PATTERN_FUNCTION, value, 0};
    } else if ((value = value_after(line, "obj"))) {
        frame = (mtr_frame_pattern){MTR_PATTERN_OBJECT, value, 0};
    } else if ((value = value_after(line, "src"))) {
        frame = (mtr_frame_pattern){MTR_PATTERN_SOURCE, value, 0};
        char *const colon = strrchr(value, ':');
        uint64_t number;
        if (colon && mtr_parse_count((mtr_text){colon + 1, strlen(colon + 1)}, &number)) {
            frame.line = number < UINT32_MAX ? (uint32_t)number : UINT32_MAX;
            *colon = '\0';
        }
    } else if (strcmp(line, "...") != 0 && strcmp(line, "\xe2\x80\xa6") != 0) {
        complain(input, line, "expected 'fun:', 'obj:', 'src:', '...' or '}'");
        return;
    }
    if (is_usable(input, line, frame.text))
        *MTR_APPEND(rule->frames, rule->frame_count) = frame;
}

/* TOOL,TOOL:KIND */
static bool is_for_leaks(parser *input, char *line)
{
    char *const colon = strchr(line, ':');
    if (!colon || value_after(line, "fun") || value_after(line, "obj")) {
        complain(input, line,
                 "expected a tool and a kind, such as 'Memcheck:Leak', after the name");
        return false;
    }
    *colon = '\0';
    const char *const kind = mtr_text_trim(colon + 1);
    return strcasestr(line, "Memcheck") && is_word(kind, strlen(kind), "leak");
}

static void parse_entry(parser *input, mtr_suppressions *all)
{
    const size_t first_line = input->line_number;
    const size_t complaints = input->complaints;
    mtr_suppression rule = {.takes_direct = true, .takes_indirect = true};
    bool for_leaks = false;
    size_t position = 0;
    char *line;
    for (; (line = next_line(input)) && strcmp(line, "}") != 0; position++) {
        char *const kinds = value_after(line, "match_leak_kinds");
        if (strcmp(line, "{") == 0)
            complain(input, line, "the entry before this has no '}'");
        else if (position == 0)
            rule.name = line;
        else if (position == 1)
            for_leaks = is_for_leaks(input, line);
        else if (for_leaks && kinds)
            parse_kinds(input, &rule, kinds);
        else if (for_leaks)
            parse_frame(input, &rule, line);
    }
    if (!line) {
        input->line_number = first_line;
        complain(input, "{", "this entry has no '}'");
    } else if (input->complaints == complaints && (position < 2 || (for_leaks && !rule.frames))) {
        complain(input, line, "an entry needs a name, a kind and at least one frame");
    }
    if (for_leaks && input->complaints == complaints) {
        rule.name = mtr_printable(rule.name);
        *MTR_APPEND(all->rules, all->count) = rule;
    } else {
        free(rule.frames);
    }
}

bool mtr_suppressions_parse(mtr_suppressions *all, const char *origin, char *text)
{
    parser input = {.origin = origin, .cursor = text};
    for (char *line; (line = next_line(&input));) {
        if (strcmp(line, "{") == 0)
            parse_entry(&input, all);
        else
            parse_leak_line(&input, all, line);
    }
    if (input.complaints > MOST_COMPLAINTS)
        mtr_warn("%s: and %zu more bad lines", origin, input.complaints - MOST_COMPLAINTS);
    return input.complaints == 0;
}

bool mtr_suppressions_load(mtr_suppressions *all, const char *path)
{
    char *const text = mtr_text_file_read(path);
    return text && mtr_suppressions_parse(all, path, text);
}
