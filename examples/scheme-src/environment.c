#include "syntax.h"

#include "text.h"

typedef struct top_levels {
    METRO_HANDLE(environment) library;
    METRO_HANDLE(environment) user;
} top_levels;
METRO_TYPE(top_levels, library, user);

static top_levels roots;

environment *library_environment(void)
{
    return metro_get(roots.library);
}

environment *user_environment(void)
{
    return metro_get(roots.user);
}

environment *environment_inside(environment *outer)
{
    environment *const env = NEW(environment);
    metro_set(env->outer, outer);
    metro_set(env->bindings, NIL);
    if (!outer)
        metro_set(env->globals, table_new(TABLE_EQV));
    return env;
}

static global *global_named(symbol *name, const environment *top_level)
{
    hash_table *const globals = metro_get(top_level->globals);
    global *g = table_get(globals, name);
    if (g)
        return g;
    g = NEW(global);
    metro_set(g->name, name);
    const global *const original = table_get(metro_get(library_environment()->globals), name);
    if (original && metro_get(name->name)->chars[0] != '%')
        metro_set(g->content, metro_get(original->content));
    table_set(globals, name, g);
    return g;
}

static global *library_global(const char *name)
{
    return global_named(intern_utf8(name), library_environment());
}

value library_value(const char *name)
{
    METRO_SCOPE;
    metro_return(metro_get(library_global(name)->content));
}

static void define_primitives(const primitive_definition *definition)
{
    for (; definition->name; definition++) {
        METRO_SCOPE;
        primitive *const p = NEW(primitive);
        p->definition = definition;
        metro_set(library_global(definition->name)->content, p);
    }
}

void environments_start(void)
{
    if (metro_root_add_struct(top_levels, &roots) != 0)
        fail_memory();
    metro_set(roots.library, environment_inside(NULL));
    metro_set(roots.user, environment_inside(NULL));
    for (const special_form *special = special_forms; special->name; special++) {
        macro *const m = NEW(macro);
        m->special = special;
        metro_set(library_global(special->name)->content, m);
    }
    define_primitives(control_primitives);
    define_primitives(data_primitives);
    define_primitives(number_primitives);
    define_primitives(string_primitives);
    define_primitives(system_primitives);
}

void bind_identifier(environment *env, value identifier, value meaning)
{
    METRO_SCOPE;
    value bindings = metro_get(env->bindings);
    if (assq(identifier, bindings))
        fail_syntax(identifier, "bound twice");
    metro_set(env->bindings, cons(cons(identifier, meaning), bindings));
}

value resolve(value identifier, const environment *env)
{
    METRO_SCOPE;
    for (;; metro_keep(env, identifier)) {
        const pair *const binding = assq(identifier, metro_get(env->bindings));
        if (binding)
            metro_return(metro_get(binding->cdr));
        const environment *const outer = metro_get(env->outer);
        if (outer) {
            env = outer;
            continue;
        }
        const alias *const a = metro_cast(alias, identifier);
        if (!a)
            metro_return(global_named(identifier, env));
        identifier = metro_get(a->original);
        env = metro_get(a->home);
    }
}

macro *macro_of(value form, const environment *env)
{
    if (!is_pair(form) || !is_identifier(car(form)))
        return NULL;
    value meaning = resolve(car(form), env);
    const global *const g = metro_cast(global, meaning);
    return metro_cast(macro, g ? metro_get(g->content) : meaning);
}

bool is_identifier(value v)
{
    return metro_cast(symbol, v) || metro_cast(alias, v);
}

symbol *symbol_of(value identifier)
{
    for (const alias *a; (a = metro_cast(alias, identifier));)
        identifier = metro_get(a->original);
    return identifier;
}

value strip_aliases(value form)
{
    METRO_SCOPE;
    check_depth();
    if (metro_cast(vector, form))
        metro_return(list_to_vector(strip_aliases(vector_to_list(form))));
    if (is_identifier(form))
        metro_return(symbol_of(form));
    /* No macro can have made a circular list. */
    if (!is_pair(form) || shape_of(form).end == LIST_CIRCULAR)
        metro_return(form);
    queue *const items = queue_new();
    for (; is_pair(form); form = metro_keep(cdr(form), items))
        queue_add(items, strip_aliases(car(form)));
    metro_return(queue_finish(items, strip_aliases(form)));
}

void fail_syntax(value form, const char *problem)
{
    fail(strip_aliases(form), "%s", problem);
}
