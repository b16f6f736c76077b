/* Every expression leaves one value on the stack, so each variable's slot is known here. A lambda
 * that is called on the spot, which is what `let` is, takes slots in the frame around it. */
#include "syntax.h"

#include <string.h>

#define FIRST_CAPACITY 30

/* A procedure that is being compiled. */
typedef struct draft {
    METRO_HANDLE(uint32_t) instructions;
    METRO_HANDLE(queue) literals;
    METRO_HANDLE(queue) captures; /* variables, each with its index */
    size_t length;
    size_t level;
    size_t depth; /* slots in use at this point */
    size_t frame_size;
    bool is_library;
} draft;
METRO_TYPE(draft, instructions, literals, captures);

static void generate(draft *d, const node *n, bool is_tail);

static uint32_t instruction(opcode op, size_t operand)
{
    if (operand > MAX_OPERAND)
        fail(NULL, "the procedure has too many variables");
    return (uint32_t)operand << OPERAND_SHIFT | op;
}

/* `depth` is that of the stack afterwards. */
static void emit(draft *d, opcode op, size_t operand, size_t depth)
{
    if (d->length == MAX_INSTRUCTIONS)
        fail(NULL, "the procedure is too long");
    METRO_SCOPE;
    uint32_t *words = metro_get(d->instructions);
    const size_t bytes = d->length * sizeof *words;
    if (bytes == metro_object_size(words)) {
        words = memcpy(allocated(metro_new_bytes(2 * bytes)), words, bytes);
        metro_set(d->instructions, words);
    }
    words[d->length++] = instruction(op, operand);
    d->depth = depth;
    if (depth > d->frame_size)
        d->frame_size = depth;
}

/* Aims the jump that ends at `after` at the next instruction. */
static void land(const draft *d, size_t after)
{
    uint32_t *const jump = metro_get(d->instructions) + after - 1;
    *jump |= instruction(OP_NONE, d->length - after);
}

static size_t add_literal(const draft *d, value literal)
{
    queue *const literals = metro_get(d->literals);
    queue_add(literals, literal);
    return literals->length - 1;
}

static void push_literal(draft *d, value literal)
{
    if (metro_is_int(literal) && (uint64_t)metro_to_int(literal) <= MAX_OPERAND)
        emit(d, OP_INTEGER, (size_t)metro_to_int(literal), d->depth + 1);
    else
        emit(d, OP_LITERAL, add_literal(d, literal), d->depth + 1);
}

/* Pushes the variable's box, if it has one. */
static void push_variable(draft *d, variable *v)
{
    if (v->level == d->level) {
        emit(d, OP_LOCAL, v->slot, d->depth + 1);
        return;
    }
    queue *const captures = metro_get(d->captures);
    pair *captured = assq(v, metro_get(captures->first));
    if (!captured)
        queue_add(captures, captured = cons(v, from_size(captures->length)));
    emit(d, OP_CAPTURED, (size_t)metro_to_int(cdr(captured)), d->depth + 1);
}

static void place(const draft *d, variable *v, size_t slot)
{
    v->level = d->level;
    v->slot = slot;
}

static void place_parameters(draft *d, value parameters, size_t first_slot)
{
    METRO_SCOPE;
    for (size_t slot = first_slot; parameters != NIL; slot++) {
        variable *const v = is_pair(parameters) ? car(parameters) : parameters;
        place(d, v, slot);
        if (v->is_assigned)
            emit(d, OP_BOX, slot, d->depth);
        parameters = metro_keep(is_pair(parameters) ? cdr(parameters) : NIL);
    }
}

static size_t count_parts(const node *n)
{
    return metro_flex_length(n, parts);
}

static void generate_part(draft *d, const node *n, size_t index, bool is_tail)
{
    METRO_SCOPE;
    generate(d, metro_get(n->parts[index]), is_tail);
}

static draft *draft_new(size_t level, bool is_library, size_t parameters)
{
    draft *const d = NEW(draft);
    metro_set(d->instructions, allocated(metro_new_bytes(FIRST_CAPACITY * sizeof(uint32_t))));
    metro_set(d->literals, queue_new());
    metro_set(d->captures, queue_new());
    d->level = level;
    d->is_library = is_library;
    d->depth = d->frame_size = 1 + parameters;
    return d;
}

static code *finish(const draft *d)
{
    const vector *const literals = list_to_vector(queue_finish(metro_get(d->literals), NIL));
    code *const c = NEW_FLEX(code, literals, literals->length);
    for (size_t i = 0; i < literals->length; i++) {
        METRO_SCOPE;
        metro_set(c->literals[i], metro_get(literals->items[i]));
    }
    metro_set(c->instructions, metro_get(d->instructions));
    c->length = d->length;
    c->captures = metro_get(d->captures)->length;
    c->frame_size = d->frame_size;
    c->is_library = d->is_library;
    return c;
}

static void generate_lambda(draft *outer, const node *n)
{
    value parameters = metro_get(n->subject);
    const list_shape shape = shape_of(parameters);
    const bool has_rest = shape.end == LIST_DOTTED;
    draft *const d = draft_new(outer->level + 1, outer->is_library, shape.pairs + has_rest);
    place_parameters(d, parameters, 1);
    generate_part(d, n, 0, true);

    code *const c = finish(d);
    metro_set(c->name, metro_get(n->name));
    c->required = shape.pairs;
    c->has_rest = has_rest;
    for (value rest = queue_finish(metro_get(d->captures), NIL); rest != NIL; rest = cdr(rest))
        push_variable(outer, car(car(rest)));
    emit(outer, OP_CLOSURE, add_literal(outer, c), outer->depth + 1 - c->captures);
}

static void generate_reference(draft *d, value subject)
{
    variable *const v = metro_cast(variable, subject);
    if (!v) {
        emit(d, OP_GLOBAL, add_literal(d, subject), d->depth + 1);
        return;
    }
    push_variable(d, v);
    if (v->is_assigned)
        emit(d, OP_UNBOX, add_literal(d, metro_get(v->name)), d->depth);
}

static void generate_assignment(draft *d, const node *n)
{
    value subject = metro_get(n->subject);
    generate_part(d, n, 0, false);
    if (metro_cast(variable, subject)) {
        push_variable(d, subject);
        emit(d, OP_SET_BOX, 0, d->depth - 1);
    } else {
        emit(d, n->kind == NODE_DEFINE ? OP_DEFINE : OP_SET_GLOBAL, add_literal(d, subject),
             d->depth);
    }
}

static void generate_if(draft *d, const node *n, bool is_tail)
{
    const size_t depth = d->depth;
    generate_part(d, n, 0, false);
    emit(d, OP_JUMP_UNLESS, 0, depth);
    const size_t after_test = d->length;
    generate_part(d, n, 1, is_tail);
    if (!is_tail)
        emit(d, OP_JUMP, 0, depth);
    const size_t after_consequent = d->length;
    land(d, after_test);
    d->depth = depth;
    if (count_parts(n) == 3) {
        generate_part(d, n, 2, is_tail);
    } else {
        push_literal(d, UNSPECIFIED);
        if (is_tail)
            emit(d, OP_RETURN, 0, d->depth);
    }
    if (!is_tail)
        land(d, after_consequent);
}

static void drop_variables(draft *d, size_t depth, bool is_tail)
{
    if (!is_tail && d->depth > depth + 1)
        emit(d, OP_SLIDE, d->depth - depth - 1, depth + 1);
}

static void generate_sequence(draft *d, const node *n, bool is_tail)
{
    const size_t depth = d->depth;
    for (value rest = n->kind == NODE_BODY ? metro_get(n->subject) : NIL; rest != NIL;
         rest = cdr(rest)) {
        place(d, car(rest), d->depth);
        emit(d, OP_EMPTY_BOX, 0, d->depth + 1);
    }
    const size_t last = count_parts(n) - 1;
    for (size_t i = 0; i < last; i++) {
        generate_part(d, n, i, false);
        emit(d, OP_POP, 0, d->depth - 1);
    }
    generate_part(d, n, last, is_tail);
    drop_variables(d, depth, is_tail);
}

static bool is_let(const node *callee, size_t arguments)
{
    if (callee->kind != NODE_LAMBDA)
        return false;
    const list_shape shape = shape_of(metro_get(callee->subject));
    return shape.end == LIST_PROPER && shape.pairs == arguments;
}

static opcode shortcut_for(const node *callee, size_t arguments)
{
    const global *const g =
        callee->kind == NODE_REFERENCE ? metro_cast(global, metro_get(callee->subject)) : NULL;
    const primitive *const p = g ? metro_cast(primitive, metro_get(g->content)) : NULL;
    const opcode op = p ? p->definition->shortcut : OP_NONE;
    return shortcut_arity(op) == arguments ? op : OP_NONE;
}

static void generate_call(draft *d, const node *n, bool is_tail)
{
    const size_t depth = d->depth;
    const size_t arguments = count_parts(n) - 1;
    const node *const callee = metro_get(n->parts[0]);
    const opcode shortcut = shortcut_for(callee, arguments);
    const bool is_inline = is_let(callee, arguments);
    for (size_t i = shortcut || is_inline ? 1 : 0; i <= arguments; i++)
        generate_part(d, n, i, false);

    if (is_inline) {
        place_parameters(d, metro_get(callee->subject), depth);
        generate_part(d, callee, 0, is_tail);
        drop_variables(d, depth, is_tail);
    } else if (shortcut) {
        global *const g = metro_get(callee->subject);
        g->has_shortcut = true;
        emit(d, shortcut, add_literal(d, g), depth + 1);
        if (is_tail)
            emit(d, OP_RETURN, 0, d->depth);
    } else {
        emit(d, is_tail ? OP_TAIL_CALL : OP_CALL, arguments, depth + 1);
    }
}

static void generate(draft *d, const node *n, bool is_tail)
{
    check_depth();
    switch (n->kind) {
    case NODE_IF:
        generate_if(d, n, is_tail);
        return;
    case NODE_SEQUENCE:
    case NODE_BODY:
        generate_sequence(d, n, is_tail);
        return;
    case NODE_CALL:
        generate_call(d, n, is_tail);
        return;
    case NODE_LITERAL:
        push_literal(d, metro_get(n->subject));
        break;
    case NODE_REFERENCE:
        generate_reference(d, metro_get(n->subject));
        break;
    case NODE_SET:
    case NODE_DEFINE:
        generate_assignment(d, n);
        break;
    case NODE_LAMBDA:
        generate_lambda(d, n);
        break;
    }
    if (is_tail)
        emit(d, OP_RETURN, 0, d->depth);
}

closure *compile(value form, environment *top_level)
{
    METRO_SCOPE;
    draft *const d = draft_new(0, top_level == library_environment(), 0);
    generate(d, expand(form, top_level), true);
    closure *const c = NEW_FLEX(closure, captured, 0);
    metro_set(c->body, finish(d));
    metro_return(c);
}
