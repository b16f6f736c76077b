/* Source to code: macro.c and expand.c turn a form into a tree, and generate.c turns that into
 * instructions. environment.c says what each name means. */
#ifndef SCHEME_SYNTAX_H
#define SCHEME_SYNTAX_H

#include "code.h"
#include "table.h"

typedef struct environment {
    METRO_HANDLE(struct environment) outer;
    METRO_ANY bindings;               /* identifiers, with a variable or a macro for each */
    METRO_HANDLE(hash_table) globals; /* in place of those two, at the top level */
} environment;
METRO_TYPE(environment, outer, bindings, globals);

/* An identifier that a macro brought in. Unless the expansion binds it, it means what its original
 * meant where the macro was defined. That is all of hygiene. */
typedef struct alias {
    METRO_ANY original;
    METRO_HANDLE(environment) home;
} alias;
METRO_TYPE(alias, original, home);

typedef struct variable {
    METRO_HANDLE(symbol) name;
    bool is_assigned;
    size_t level; /* how deeply its procedure is nested; generate.c sets this and the slot */
    size_t slot;
} variable;
METRO_TYPE(variable, name);

typedef enum node_kind {
    NODE_LITERAL,   /* the subject */
    NODE_REFERENCE, /* to the subject, a variable or a global */
    NODE_SET,       /* the subject, to the one part */
    NODE_DEFINE,
    NODE_IF,
    NODE_SEQUENCE,
    NODE_CALL,
    NODE_LAMBDA, /* the subject lists the parameters, and ends with the rest parameter if any */
    NODE_BODY,   /* a sequence; the subject lists the variables that it defines */
} node_kind;

typedef struct node {
    node_kind kind;
    METRO_ANY subject;
    METRO_HANDLE(symbol) name; /* of a lambda */
    METRO_HANDLE(struct node) parts[];
} node;
METRO_TYPE(node, subject, name, parts);

typedef struct special_form {
    const char *name;
    node *(*expand)(value form, environment *env);
    size_t least; /* operands */
    size_t most;
} special_form;

typedef struct macro {
    const special_form *special; /* in place of the rest */
    METRO_HANDLE(environment) home;
    METRO_HANDLE(symbol) ellipsis;
    METRO_ANY literals;
    METRO_ANY rules;
} macro;
METRO_TYPE(macro, home, ellipsis, literals, rules);

extern const special_form special_forms[];

/* The user's globals start as copies of the library's, so redefining one breaks nothing. */
void environments_start(void);
environment *library_environment(void);
environment *user_environment(void);
value library_value(const char *name);

environment *environment_inside(environment *outer);
void bind_identifier(environment *env, value identifier, value meaning);

/* A variable, a macro that is local, or a global. */
value resolve(value identifier, const environment *env);

/* The macro that `form` is a use of, or NULL. */
macro *macro_of(value form, const environment *env);

bool is_identifier(value v);
symbol *symbol_of(value identifier);

/* The form as data, with symbols in place of aliases. */
value strip_aliases(value form);
_Noreturn void fail_syntax(value form, const char *problem);

macro *macro_new(value specification, environment *home);
value macro_expand(const macro *m, value form, const environment *env);

node *expand(value form, environment *env);

/* A procedure of no arguments that evaluates the form. */
closure *compile(value form, environment *top_level);

#endif
