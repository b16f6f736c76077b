/* The special forms. All other syntax is macros, in library/syntax.scm. */
#include "syntax.h"

static node *node_new(node_kind kind, value subject, size_t parts)
{
    node *const n = NEW_FLEX(node, parts, parts);
    n->kind = kind;
    metro_set(n->subject, subject);
    return n;
}

static node *node_around(node_kind kind, value subject, node *part)
{
    node *const n = node_new(kind, subject, 1);
    metro_set(n->parts[0], part);
    return n;
}

static node *literal(value datum)
{
    return node_new(NODE_LITERAL, datum, 0);
}

static value second(value form)
{
    return car(cdr(form));
}

static value after_second(value form)
{
    return cdr(cdr(form));
}

static size_t count_forms(value forms)
{
    const list_shape shape = shape_of(forms);
    if (shape.end != LIST_PROPER)
        fail_syntax(forms, "bad syntax");
    return shape.pairs;
}

static void check_operands(const special_form *special, value form)
{
    const size_t count = count_forms(form) - 1;
    if (count < special->least || count > special->most)
        fail_syntax(form, "bad syntax");
}

static value identifier_in(value v)
{
    if (!is_identifier(v))
        fail_syntax(v, "not an identifier");
    return v;
}

static node *expand_each(node_kind kind, value forms, environment *env)
{
    node *const n = node_new(kind, NULL, count_forms(forms));
    METRO_SCOPE;
    for (size_t i = 0; forms != NIL; i++, forms = metro_keep(cdr(forms)))
        metro_set(n->parts[i], expand(car(forms), env));
    return n;
}

static variable *new_variable(environment *env, value identifier)
{
    variable *const v = NEW(variable);
    metro_set(v->name, symbol_of(identifier_in(identifier)));
    bind_identifier(env, identifier, v);
    return v;
}

static value variable_or_global(value identifier, const environment *env)
{
    value meaning = resolve(identifier_in(identifier), env);
    const global *const g = metro_cast(global, meaning);
    if (metro_cast(macro, g ? metro_get(g->content) : meaning))
        fail_syntax(identifier, "syntax used as a variable");
    return meaning;
}

static node *expand_body(value forms, environment *outer);

static node *make_lambda(value parameters, value body, environment *outer)
{
    if (shape_of(parameters).end == LIST_CIRCULAR)
        fail_syntax(parameters, "bad syntax");
    environment *const env = environment_inside(outer);
    queue *const variables = queue_new();
    for (; is_pair(parameters); parameters = cdr(parameters))
        queue_add(variables, new_variable(env, car(parameters)));
    value subject =
        queue_finish(variables, parameters == NIL ? NIL : new_variable(env, parameters));
    return node_around(NODE_LAMBDA, subject, expand_body(body, env));
}

static value defined_identifier(value definition)
{
    value target = second(definition);
    if (!is_pair(target) && cdr(after_second(definition)) != NIL)
        fail_syntax(definition, "bad syntax");
    return identifier_in(is_pair(target) ? car(target) : target);
}

static node *defined_value(value definition, environment *env)
{
    value target = second(definition);
    node *const n = is_pair(target) ? make_lambda(cdr(target), after_second(definition), env)
                                    : expand(car(after_second(definition)), env);
    if (n->kind == NODE_LAMBDA)
        metro_set(n->name, symbol_of(defined_identifier(definition)));
    return n;
}

static global *defined_global(value form, value identifier, const environment *env)
{
    if (metro_get(env->outer))
        fail_syntax(form, "a definition where an expression belongs");
    return resolve(identifier_in(identifier), env);
}

static node *expand_define(value form, environment *env)
{
    global *const g = defined_global(form, defined_identifier(form), env);
    if (metro_cast(macro, metro_get(g->content)))
        metro_set(g->content, NULL);
    return node_around(NODE_DEFINE, g, defined_value(form, env));
}

static node *expand_define_syntax(value form, environment *env)
{
    global *const g = defined_global(form, second(form), env);
    metro_set(g->content, macro_new(car(after_second(form)), env));
    return literal(UNSPECIFIED);
}

static node *expand_begin(value form, environment *env)
{
    return cdr(form) == NIL ? literal(UNSPECIFIED) : expand_each(NODE_SEQUENCE, cdr(form), env);
}

/* Finds a body's definitions before any of it is expanded, since each is visible to all of it. A
 * step is a form, after the variable that it defines or FALSE. */
static void scan_body(value forms, environment *env, queue *variables, queue *steps)
{
    METRO_SCOPE;
    check_depth();
    for (size_t left = count_forms(forms); left--; forms = metro_keep(cdr(forms))) {
        value form = car(forms);
        const macro *const m = macro_of(form, env);
        if (m && !m->special) {
            scan_body(cons(macro_expand(m, form, env), NIL), env, variables, steps);
            continue;
        }
        if (m)
            check_operands(m->special, form);
        if (m && m->special->expand == expand_begin) {
            scan_body(cdr(form), env, variables, steps);
        } else if (m && m->special->expand == expand_define_syntax) {
            bind_identifier(env, identifier_in(second(form)),
                            macro_new(car(after_second(form)), env));
        } else if (m && m->special->expand == expand_define) {
            variable *const v = new_variable(env, defined_identifier(form));
            v->is_assigned = true;
            queue_add(variables, v);
            queue_add(steps, cons(v, form));
        } else {
            queue_add(steps, cons(FALSE, form));
        }
    }
}

static node *expand_body(value forms, environment *outer)
{
    environment *const env = environment_inside(outer);
    queue *const variables = queue_new();
    queue *const steps = queue_new();
    scan_body(forms, env, variables, steps);
    if (!steps->length)
        return literal(UNSPECIFIED);
    node *const n = node_new(NODE_BODY, queue_finish(variables, NIL), steps->length);
    METRO_SCOPE;
    value rest = queue_finish(steps, NIL);
    for (size_t i = 0; rest != NIL; i++, rest = metro_keep(cdr(rest))) {
        value defined = car(car(rest));
        value form = cdr(car(rest));
        metro_set(n->parts[i], defined == FALSE
                                   ? expand(form, env)
                                   : node_around(NODE_SET, defined, defined_value(form, env)));
    }
    return n;
}

static node *expand_quote(value form, environment *env)
{
    (void)env;
    return literal(strip_aliases(second(form)));
}

static node *expand_if(value form, environment *env)
{
    return expand_each(NODE_IF, cdr(form), env);
}

static node *expand_lambda(value form, environment *env)
{
    return make_lambda(second(form), after_second(form), env);
}

static node *expand_set(value form, environment *env)
{
    value target = variable_or_global(second(form), env);
    variable *const v = metro_cast(variable, target);
    if (v)
        v->is_assigned = true;
    return node_around(NODE_SET, target, expand(car(after_second(form)), env));
}

static node *expand_with_macros(value form, environment *env, environment *home)
{
    value bindings = second(form);
    for (size_t left = count_forms(bindings); left--; bindings = cdr(bindings)) {
        value binding = car(bindings);
        if (count_forms(binding) != 2)
            fail_syntax(binding, "bad syntax");
        bind_identifier(env, identifier_in(car(binding)), macro_new(second(binding), home));
    }
    return expand_body(after_second(form), env);
}

static node *expand_let_syntax(value form, environment *outer)
{
    return expand_with_macros(form, environment_inside(outer), outer);
}

static node *expand_letrec_syntax(value form, environment *outer)
{
    environment *const env = environment_inside(outer);
    return expand_with_macros(form, env, env);
}

const special_form special_forms[] = {
    {"begin", expand_begin, 0, ANY_NUMBER},
    {"define", expand_define, 2, ANY_NUMBER},
    {"define-syntax", expand_define_syntax, 2, 2},
    {"if", expand_if, 2, 3},
    {"lambda", expand_lambda, 2, ANY_NUMBER},
    {"let-syntax", expand_let_syntax, 2, ANY_NUMBER},
    {"letrec-syntax", expand_letrec_syntax, 2, ANY_NUMBER},
    {"quote", expand_quote, 1, 1},
    {"set!", expand_set, 2, 2},
    {0},
};

node *expand(value form, environment *env)
{
    METRO_SCOPE;
    check_depth();
    if (form == NIL)
        fail_syntax(form, "not an expression");
    if (is_identifier(form))
        metro_return(node_new(NODE_REFERENCE, variable_or_global(form, env), 0));
    if (!is_pair(form))
        metro_return(literal(strip_aliases(form)));
    const macro *const m = macro_of(form, env);
    if (!m)
        metro_return(expand_each(NODE_CALL, form, env));
    if (!m->special)
        metro_return(expand(macro_expand(m, form, env), env));
    check_operands(m->special, form);
    metro_return(m->special->expand(form, env));
}
