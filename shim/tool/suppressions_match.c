/* LeakSanitizer's rule matches if any frame's function, file or module does. Valgrind's matches
 * from the innermost frame outwards. That is decided by carrying along the set of all positions in
 * the stack that the patterns so far can reach, so no rule takes more than patterns times frames.
 */
#include "tool/suppressions.h"

#include "tool/support.h"

#include <stdlib.h>
#include <string.h>

/* '*' is any text. With `any_one`, '?' is any one byte. */
static bool matches(const char *pattern, const char *text, bool any_one)
{
    const char *after_star = NULL;
    const char *retry = NULL;
    while (text && *text) {
        if (*pattern == '*') {
            after_star = ++pattern;
            retry = text;
        } else if (*pattern == *text || (any_one && *pattern == '?')) {
            pattern++, text++;
        } else if (after_star) {
            pattern = after_star;
            text = ++retry;
        } else {
            return false;
        }
    }
    return text && pattern[strspn(pattern, "*")] == '\0';
}

static bool matches_symbol(const char *pattern, const mtr_place *place, bool any_one)
{
    for (size_t i = 0; i < place->symbol_count; i++)
        if (matches(pattern, place->symbols[i], any_one))
            return true;
    return matches(pattern, place->function, any_one);
}

static bool matches_anywhere(const char *pattern, const mtr_named_stack *stack)
{
    for (size_t i = 0; i < stack->count; i++) {
        const mtr_place *const place = stack->places[i];
        if (matches(pattern, place->function, false) || matches(pattern, place->file, false) ||
            matches(pattern, place->module, false))
            return true;
    }
    return false;
}

static bool is_below_main(const mtr_place *place)
{
    return matches_symbol("__libc_start_*", place, false) || matches_symbol("_start", place, false);
}

static bool matches_object(const char *pattern, const mtr_place *place)
{
    if (!place->address)
        return strstr(pattern, "vgpreload") || matches(pattern, "/libmetro-shim.so", true);
    if (matches(pattern, place->module ? place->module : "???", true))
        return true;
    /* Valgrind sees a file by its real name, and the loader by that of a link. */
    char *const real = place->module ? realpath(place->module, NULL) : NULL;
    const bool matched = matches(pattern, real, true);
    free(real);
    return matched;
}

static bool matches_frame(const mtr_frame_pattern *pattern, const mtr_place *place)
{
    if (pattern->kind == MTR_PATTERN_OBJECT)
        return matches_object(pattern->text, place);
    if (pattern->kind == MTR_PATTERN_SOURCE)
        return place->file && (!pattern->line || pattern->line == place->line) &&
               (matches(pattern->text, mtr_base_name(place->file), true) ||
                matches(pattern->text, place->file, true));
    if (strcmp(pattern->text, "(below main)") == 0)
        return is_below_main(place);
    return place->function ? matches_symbol(pattern->text, place, true)
                           : matches(pattern->text, "???", true);
}

/* Valgrind's own versions of some calls go through another, which then heads its stacks. */
static bool is_inner_call(const mtr_frame_pattern *pattern, mtr_entry entry)
{
    const bool is_realloc = entry == MTR_ENTRY_REALLOC || entry == MTR_ENTRY_REALLOCARRAY;
    const bool is_aligned = entry == MTR_ENTRY_POSIX_MEMALIGN || entry == MTR_ENTRY_VALLOC ||
                            entry == MTR_ENTRY_ALIGNED_ALLOC;
    return pattern->kind == MTR_PATTERN_FUNCTION &&
           ((is_realloc && strcmp(pattern->text, "malloc") == 0) ||
            (entry == MTR_ENTRY_REALLOCARRAY && strcmp(pattern->text, "realloc") == 0) ||
            (is_aligned && strcmp(pattern->text, "memalign") == 0));
}

static bool matches_from_top(const mtr_suppression *rule, const mtr_named_stack *stack)
{
    bool *const reached = mtr_zeroed(stack->count + 1, sizeof *reached);
    bool any = reached[0] = stack->count != 0;
    for (size_t i = 0; any && i < rule->frame_count; i++) {
        const mtr_frame_pattern *const pattern = &rule->frames[i];
        const bool skips_any = pattern->kind == MTR_PATTERN_ANY_FRAMES;
        /* A rule made without debug information names no inlined frames. */
        for (size_t j = 0; j < stack->count; j++)
            reached[j + 1] |= reached[j] && (skips_any || stack->places[j]->is_inlined);
        if (skips_any)
            continue;
        const bool is_inner = reached[0] && is_inner_call(pattern, stack->entry);
        any = is_inner;
        for (size_t j = stack->count; j--;)
            any |= reached[j + 1] = reached[j] && matches_frame(pattern, stack->places[j]);
        reached[0] = is_inner;
        reached[1] |= is_inner && strcmp(pattern->text, "memalign") == 0;
    }
    free(reached);
    return any;
}

uint32_t mtr_suppressions_match(const mtr_suppressions *all, const mtr_named_stack *stack,
                                bool is_direct)
{
    for (size_t i = 0; i < all->count; i++) {
        const mtr_suppression *const rule = &all->rules[i];
        if ((is_direct ? rule->takes_direct : rule->takes_indirect) &&
            (rule->anywhere ? matches_anywhere(rule->anywhere, stack)
                            : matches_from_top(rule, stack)))
            return (uint32_t)i + 1;
    }
    return 0;
}
