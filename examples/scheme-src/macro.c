/* syntax-rules. A capture is (identifier depth . forms): a pattern variable, the number of ellipses
 * that follow it, and what it matched, in lists nested that deep. */
#include "syntax.h"

#include "text.h"

typedef struct expansion {
    const macro *definition;
    const environment *place_of_use;
    const symbol *ellipsis; /* NULL inside (... template) */
    queue *aliases;         /* one for each identifier that the template brings in */
} expansion;

static bool is_ellipsis(const expansion *e, value v)
{
    return is_identifier(v) && symbol_of(v) == e->ellipsis;
}

/* Counts the ellipses at the start of *rest, and moves it past them. */
static size_t take_ellipses(const expansion *e, value *rest)
{
    size_t count = 0;
    for (; is_pair(*rest) && is_ellipsis(e, car(*rest)); *rest = cdr(*rest))
        count++;
    return count;
}

static bool is_literal(const expansion *e, value identifier)
{
    METRO_SCOPE;
    for (value rest = metro_get(e->definition->literals); rest != NIL; rest = cdr(rest))
        if (car(rest) == identifier)
            return true;
    return false;
}

static value capture(value identifier, size_t depth, value forms)
{
    return cons(identifier, cons(from_size(depth), forms));
}

static size_t depth_of(value captured)
{
    return (size_t)metro_to_int(car(cdr(captured)));
}

static value forms_of(value captured)
{
    return cdr(cdr(captured));
}

/* Adds an empty capture for each identifier in a pattern or a template. */
static void list_identifiers(const expansion *e, value form, size_t depth, queue *found)
{
    METRO_SCOPE;
    check_depth();
    if (is_identifier(form)) {
        queue_add(found, capture(form, depth, NIL));
    } else if (metro_cast(vector, form)) {
        list_identifiers(e, vector_to_list(form), depth, found);
    } else if (is_pair(form)) {
        value rest = cdr(form);
        list_identifiers(e, car(form), depth + take_ellipses(e, &rest), found);
        list_identifiers(e, rest, depth, found);
    }
}

static value identifiers_in(const expansion *e, value form)
{
    queue *const found = queue_new();
    list_identifiers(e, form, 0, found);
    return queue_finish(found, NIL);
}

static bool means_the_same(const expansion *e, value literal, value form)
{
    if (!is_identifier(form))
        return false;
    value wanted = resolve(literal, metro_get(e->definition->home));
    value given = resolve(form, e->place_of_use);
    /* The library and the user each have a global of their own for `else`. */
    if (metro_cast(global, wanted) && metro_cast(global, given))
        return symbol_of(literal) == symbol_of(form);
    return wanted == given;
}

static bool is_pattern_variable(const expansion *e, value identifier)
{
    return !is_literal(e, identifier) && !string_is(metro_get(symbol_of(identifier)->name), "_");
}

static bool match(const expansion *e, value pattern, value form, queue *captures);

/* Each round is the captures of one repetition. */
static void capture_rounds(const expansion *e, value pattern, value rounds, queue *captures)
{
    for (value names = identifiers_in(e, pattern); names != NIL; names = cdr(names)) {
        value name = car(car(names));
        if (!is_pattern_variable(e, name))
            continue;
        queue *const forms = queue_new();
        METRO_SCOPE;
        for (value rest = rounds; rest != NIL; rest = metro_keep(cdr(rest)))
            queue_add(forms, forms_of(assq(name, car(rest))));
        queue_add(captures, capture(name, depth_of(car(names)) + 1, queue_finish(forms, NIL)));
    }
}

static bool match_repeated(const expansion *e, value pattern, value after, value form,
                           queue *captures)
{
    const list_shape shape = shape_of(form);
    if (shape.end == LIST_CIRCULAR)
        return false;
    queue *const rounds = queue_new();
    METRO_SCOPE;
    for (size_t i = shape_of(after).pairs; i < shape.pairs; i++, form = metro_keep(cdr(form))) {
        queue *const round = queue_new();
        if (!match(e, pattern, car(form), round))
            return false;
        queue_add(rounds, queue_finish(round, NIL));
    }
    capture_rounds(e, pattern, queue_finish(rounds, NIL), captures);
    return match(e, after, form, captures);
}

static bool match(const expansion *e, value pattern, value form, queue *captures)
{
    METRO_SCOPE;
    check_depth();
    if (is_identifier(pattern)) {
        if (!is_pattern_variable(e, pattern))
            return !is_literal(e, pattern) || means_the_same(e, pattern, form);
        queue_add(captures, capture(pattern, 0, form));
        return true;
    }
    if (metro_cast(vector, pattern))
        return metro_cast(vector, form) &&
               match(e, vector_to_list(pattern), vector_to_list(form), captures);
    if (!is_pair(pattern))
        return is_equal(pattern, form);
    value rest = cdr(pattern);
    const size_t ellipses = take_ellipses(e, &rest);
    if (ellipses > 1)
        fail_syntax(pattern, "two ellipses together in a pattern");
    if (ellipses)
        return match_repeated(e, car(pattern), rest, form, captures);
    return is_pair(form) && match(e, car(pattern), car(form), captures) &&
           match(e, rest, cdr(form), captures);
}

static value alias_for(const expansion *e, value identifier)
{
    pair *const known = assq(identifier, metro_get(e->aliases->first));
    if (known)
        return cdr(known);
    alias *const a = NEW(alias);
    metro_set(a->original, identifier);
    metro_set(a->home, metro_get(e->definition->home));
    queue_add(e->aliases, cons(identifier, a));
    return a;
}

static value fill(const expansion *e, value template, value captures);

/* Copies of the captures that are deep enough for an ellipsis after this template to step through.
 */
static value stepped_captures(const expansion *e, value template, value captures)
{
    value stepped = NIL;
    for (value names = identifiers_in(e, template); names != NIL; names = cdr(names)) {
        pair *const found = assq(car(car(names)), captures);
        if (found && depth_of(found) > depth_of(car(names)))
            stepped = cons(capture(car(found), depth_of(found), forms_of(found)), stepped);
    }
    if (stepped == NIL)
        fail_syntax(template, "nothing to repeat before an ellipsis");
    for (value rest = stepped; rest != NIL; rest = cdr(rest))
        if (length_of(forms_of(car(rest))) != length_of(forms_of(car(stepped))))
            fail_syntax(template, "pattern variables repeat unequally");
    return stepped;
}

static void fill_repeated(const expansion *e, value template, size_t ellipses, value captures,
                          queue *output)
{
    METRO_SCOPE;
    if (!ellipses) {
        queue_add(output, fill(e, template, captures));
        return;
    }
    value stepped = stepped_captures(e, template, captures);
    for (; forms_of(car(stepped)) != NIL; metro_keep(stepped)) {
        value round = captures;
        for (value rest = stepped; rest != NIL; rest = cdr(rest)) {
            value each = car(rest);
            round = cons(capture(car(each), depth_of(each) - 1, car(forms_of(each))), round);
            metro_set(AS(pair, cdr(each))->cdr, cdr(forms_of(each)));
        }
        fill_repeated(e, template, ellipses - 1, round, output);
    }
}

static value fill(const expansion *e, value template, value captures)
{
    METRO_SCOPE;
    check_depth();
    if (is_identifier(template)) {
        pair *const found = assq(template, captures);
        if (found && depth_of(found))
            fail_syntax(template, "an ellipsis must follow this pattern variable");
        metro_return(found ? forms_of(found) : alias_for(e, template));
    }
    if (metro_cast(vector, template))
        metro_return(list_to_vector(fill(e, vector_to_list(template), captures)));
    if (!is_pair(template))
        metro_return(template);
    value rest = cdr(template);
    if (is_ellipsis(e, car(template)) && is_pair(rest)) {
        expansion escaped = *e;
        escaped.ellipsis = NULL;
        metro_return(fill(&escaped, car(rest), captures));
    }
    queue *const output = queue_new();
    fill_repeated(e, car(template), take_ellipses(e, &rest), captures, output);
    metro_return(queue_finish(output, fill(e, rest, captures)));
}

macro *macro_new(value specification, environment *home)
{
    if (length_of(specification) < 2 || !is_identifier(car(specification)) ||
        symbol_of(car(specification)) != intern_utf8("syntax-rules"))
        fail_syntax(specification, "not a syntax-rules form");
    value rest = cdr(specification);
    const bool has_own_ellipsis = is_identifier(car(rest)) && cdr(rest) != NIL;
    macro *const m = NEW(macro);
    metro_set(m->home, home);
    metro_set(m->ellipsis, has_own_ellipsis ? symbol_of(car(rest)) : intern_utf8("..."));
    if (has_own_ellipsis)
        rest = cdr(rest);
    if (shape_of(car(rest)).end != LIST_PROPER)
        fail_syntax(car(rest), "not a list of literals");
    for (value literals = car(rest); literals != NIL; literals = cdr(literals))
        if (symbol_of(car(literals)) == metro_get(m->ellipsis))
            metro_set(m->ellipsis, NULL);
    metro_set(m->literals, car(rest));
    metro_set(m->rules, cdr(rest));
    while ((rest = cdr(rest)) != NIL) {
        const list_shape shape = shape_of(car(rest));
        if (shape.end != LIST_PROPER || shape.pairs != 2 || !is_pair(car(car(rest))))
            fail_syntax(car(rest), "not a pattern and a template");
    }
    return m;
}

value macro_expand(const macro *m, value form, const environment *env)
{
    METRO_SCOPE;
    const expansion e = {m, env, metro_get(m->ellipsis), queue_new()};
    for (value rules = metro_get(m->rules); rules != NIL; rules = cdr(rules)) {
        value rule = car(rules);
        queue *const captures = queue_new();
        if (match(&e, cdr(car(rule)), cdr(form), captures))
            metro_return(fill(&e, car(cdr(rule)), queue_finish(captures, NIL)));
    }
    fail_syntax(form, "bad syntax");
}
