/* Runs instructions. No call recurses in C, so tail calls take no space, deep recursion takes only
 * the machine's own stack, and a continuation is a copy of that. stack.h says why it is safe. */
#include "machine.h"

#include "stack.h"
#include "syntax.h"
#include "text.h"

#include <signal.h>
#include <stdatomic.h>
#include <string.h>

/* How many instructions may run between calls of stack_hold. No jump goes backwards, so the length
 * of a procedure bounds what it runs, and each instruction holds at most three pointers more. */
#define FUEL 4000
_Static_assert(STACK_SLOTS * 3 + (size_t)3 * (FUEL + MAX_INSTRUCTIONS) < METRO_MAX_HELD,
               "the scope has room for the stack, and for the list that apply spreads on it");

/* Metro's inline paths make a function look larger to the compiler than what it runs. */
#define HOT static inline __attribute__((always_inline))

typedef struct registers {
    const code *body;
    const uint32_t *start;
    const uint32_t *next;
    value *top;
} registers;

static ptrdiff_t fuel;
static bool are_shortcuts_stale;
static atomic_bool is_interrupted;

static void note_interrupt(int signal_number)
{
    (void)signal_number;
    atomic_store(&is_interrupted, true);
}

void machine_catch_interrupts(void)
{
    sigaction(SIGINT, &(struct sigaction){.sa_handler = note_interrupt, .sa_flags = SA_RESTART},
              NULL);
}

static void refuel(void)
{
    stack_hold();
    fuel = FUEL;
    if (atomic_load_explicit(&is_interrupted, memory_order_relaxed))
        abandon(make_error(ERROR_GENERAL, string_from_utf8("interrupted"), NIL));
}

static _Noreturn void fail_arity(size_t given, size_t least, size_t most)
{
    const char *const bound = least == most ? "" : given < least ? "at least " : "at most ";
    const size_t wanted = given < least ? least : most;
    fail(stack.base[0], "%zu argument%s given, but it takes %s%zu", given, given == 1 ? "" : "s",
         bound, wanted);
}

static size_t count_arguments(void)
{
    return (size_t)(stack.top - stack.base) - 1;
}

/* Starts or resumes the closure of the running frame. */
HOT registers load(size_t position)
{
    if (fuel < 0)
        refuel();
    const closure *const self = stack.base[0];
    const code *const body = metro_get(self->body);
    const uint32_t *const start = metro_get(body->instructions);
    fuel -= (ptrdiff_t)body->length;
    return (registers){body, start, start + position, stack.top};
}

HOT registers enter(void)
{
    registers r = load(0);
    const size_t given = count_arguments();
    const size_t required = r.body->required;
    stack_need(r.body->frame_size);
    if (r.body->has_rest && given >= required) {
        r.top = stack.base + 1 + required;
        *r.top = list_of(r.top, given - required);
        r.top++;
    } else if (given != required) {
        fail_arity(given, required, r.body->has_rest ? ANY_NUMBER : required);
    }
    return r;
}

HOT registers return_to_caller(value result)
{
    stack.base[0] = result;
    stack.top = stack.base + 1;
    return load(stack_pop_to(stack.depth - 1));
}

static value call_primitive(void)
{
    const primitive *const p = metro_cast(primitive, stack.base[0]);
    if (!p)
        fail_type(stack.base[0], "procedure");
    const primitive_definition *const definition = p->definition;
    const size_t given = count_arguments();
    if (given < definition->least || given > definition->most)
        fail_arity(given, definition->least, definition->most);
    /* It may collect, or want much memory, so nothing that the program has dropped may be held. */
    refuel();
    stack_need(given);
    stack.top[0] = stack.top[1] = stack.top[2] = NULL;
    error_context = definition->name[0] == '%' ? NULL : definition->name;
    value result = definition->run(stack.base + 1);
    error_context = NULL;
    return result;
}

HOT value global_value(const global *g)
{
    value content = metro_get(g->content);
    if (!content)
        fail(metro_get(g->name), "unbound variable");
    return content;
}

static value set_global(global *g, value content, bool must_be_bound)
{
    if (must_be_bound)
        global_value(g);
    are_shortcuts_stale |= g->has_shortcut;
    metro_set(g->content, content);
    return UNSPECIFIED;
}

static inline value box_of(value content)
{
    box *const b = NEW(box);
    metro_set(b->content, content);
    return b;
}

static inline value *make_closure(code *body, value *top)
{
    closure *const c = NEW_FLEX(closure, captured, body->captures);
    metro_set(c->body, body);
    top -= body->captures;
    for (size_t i = 0; i < body->captures; i++)
        metro_set(c->captured[i], top[i]);
    *top = c;
    return top + 1;
}

HOT value integer_shortcut(opcode op, value x, value y)
{
    if (!metro_is_int(x) || !metro_is_int(y))
        return NULL;
    const int64_t a = metro_to_int(x);
    const int64_t b = metro_to_int(y);
    int64_t result;
    switch (op) {
    case OP_ADD:
        result = a + b;
        break;
    case OP_SUBTRACT:
        result = a - b;
        break;
    case OP_MULTIPLY:
        if (__builtin_mul_overflow(a, b, &result))
            return NULL;
        break;
    default:
        return boolean(op == OP_EQUAL     ? a == b
                       : op == OP_LESS    ? a < b
                       : op == OP_GREATER ? a > b
                       : op == OP_AT_MOST ? a <= b
                                          : a >= b);
    }
    return fits_integer(result) ? metro_from_int(result) : NULL;
}

HOT value vector_shortcut(opcode op, const value *args)
{
    vector *const v = metro_cast(vector, args[0]);
    if (!v || !metro_is_int(args[1]) || (uint64_t)metro_to_int(args[1]) >= v->length)
        return NULL;
    if (op == OP_VECTOR_REF)
        return metro_get(v->items[metro_to_int(args[1])]);
    metro_set(v->items[metro_to_int(args[1])], args[2]);
    return UNSPECIFIED;
}

HOT value pair_shortcut(opcode op, const value *args)
{
    pair *const p = metro_cast(pair, args[0]);
    if (!p)
        return NULL;
    if (op == OP_CAR || op == OP_CDR)
        return op == OP_CAR ? metro_get(p->car) : metro_get(p->cdr);
    if (op == OP_SET_CAR)
        metro_set(p->car, args[1]);
    else
        metro_set(p->cdr, args[1]);
    return UNSPECIFIED;
}

static inline void tail_call(const value *top, size_t arguments)
{
    const value *const call = top - arguments - 1;
    for (size_t i = 0; i <= arguments; i++)
        stack.base[i] = call[i];
    stack.top = stack.base + arguments + 1;
}

static inline void call(const registers *r, size_t arguments)
{
    stack.top = r->top;
    stack_push_frame(r->top - arguments - 1, (size_t)(r->next - r->start));
}

/* For the arguments that a shortcut does not take, and for every error. */
static void call_the_long_way(registers r, const global *g, size_t arguments)
{
    value *const first = r.top++ - arguments;
    memmove(first + 1, first, arguments * sizeof *first);
    *first = global_value(g);
    if (*r.next == OP_RETURN)
        tail_call(r.top, arguments);
    else
        call(&r, arguments);
}

/* A case whose expression, of `args`, gives the result, or NULL to decline. */
#define SHORTCUT(op, expression)                                  \
    case op: {                                                    \
        value *const args = r.top - shortcut_arity(op);           \
        value result = are_shortcuts_stale ? NULL : (expression); \
        if (!result)                                              \
            break;                                                \
        *args = result;                                           \
        r.top = args + 1;                                         \
        continue;                                                 \
    }

/* Runs until a call is on the stack, or with false, until the last frame has returned. */
static inline bool execute(registers r)
{
    for (;;) {
        const opcode op = *r.next & UINT8_MAX;
        const size_t n = *r.next++ >> OPERAND_SHIFT;
        switch (op) {
        case OP_NONE:
            continue;
        case OP_INTEGER:
            *r.top++ = from_size(n);
            continue;
        case OP_LITERAL:
            *r.top++ = metro_get(r.body->literals[n]);
            continue;
        case OP_LOCAL:
            *r.top++ = stack.base[n];
            continue;
        case OP_CAPTURED:
            *r.top++ = metro_get(((const closure *)stack.base[0])->captured[n]);
            continue;
        case OP_GLOBAL:
            *r.top++ = global_value(metro_get(r.body->literals[n]));
            continue;
        case OP_SET_GLOBAL:
        case OP_DEFINE:
            r.top[-1] = set_global(metro_get(r.body->literals[n]), r.top[-1], op == OP_SET_GLOBAL);
            continue;
        case OP_BOX:
            stack.base[n] = box_of(stack.base[n]);
            continue;
        case OP_EMPTY_BOX:
            *r.top++ = NEW(box);
            continue;
        case OP_UNBOX:
            if (!(r.top[-1] = metro_get(((const box *)r.top[-1])->content)))
                fail(metro_get(r.body->literals[n]), "used before its definition");
            continue;
        case OP_SET_BOX:
            r.top--;
            metro_set(((box *)r.top[0])->content, r.top[-1]);
            r.top[-1] = UNSPECIFIED;
            continue;
        case OP_POP:
            r.top--;
            continue;
        case OP_SLIDE:
            r.top -= n;
            r.top[-1] = (r.top - 1)[n];
            continue;
        case OP_JUMP:
            r.next += n;
            continue;
        case OP_JUMP_UNLESS:
            if (*--r.top == FALSE)
                r.next += n;
            continue;
        case OP_CLOSURE:
            r.top = make_closure(metro_get(r.body->literals[n]), r.top);
            continue;
        case OP_CALL:
            call(&r, n);
            return true;
        case OP_TAIL_CALL:
            tail_call(r.top, n);
            return true;
        case OP_RETURN:
            if (!stack.depth)
                return false;
            r = return_to_caller(r.top[-1]);
            continue;

            SHORTCUT(OP_CAR, pair_shortcut(OP_CAR, args))
            SHORTCUT(OP_CDR, pair_shortcut(OP_CDR, args))
            SHORTCUT(OP_SET_CAR, pair_shortcut(OP_SET_CAR, args))
            SHORTCUT(OP_SET_CDR, pair_shortcut(OP_SET_CDR, args))
            SHORTCUT(OP_NOT, boolean(args[0] == FALSE))
            SHORTCUT(OP_IS_NULL, boolean(args[0] == NIL))
            SHORTCUT(OP_IS_PAIR, boolean(is_pair(args[0])))
            SHORTCUT(OP_CONS, cons(args[0], args[1]))
            SHORTCUT(OP_IS_EQ, boolean(args[0] == args[1]))
            SHORTCUT(OP_VECTOR_REF, vector_shortcut(OP_VECTOR_REF, args))
            SHORTCUT(OP_VECTOR_SET, vector_shortcut(OP_VECTOR_SET, args))
            SHORTCUT(OP_ADD, integer_shortcut(OP_ADD, args[0], args[1]))
            SHORTCUT(OP_SUBTRACT, integer_shortcut(OP_SUBTRACT, args[0], args[1]))
            SHORTCUT(OP_MULTIPLY, integer_shortcut(OP_MULTIPLY, args[0], args[1]))
            SHORTCUT(OP_EQUAL, integer_shortcut(OP_EQUAL, args[0], args[1]))
            SHORTCUT(OP_LESS, integer_shortcut(OP_LESS, args[0], args[1]))
            SHORTCUT(OP_GREATER, integer_shortcut(OP_GREATER, args[0], args[1]))
            SHORTCUT(OP_AT_MOST, integer_shortcut(OP_AT_MOST, args[0], args[1]))
            SHORTCUT(OP_AT_LEAST, integer_shortcut(OP_AT_LEAST, args[0], args[1]))
        }
        call_the_long_way(r, metro_get(r.body->literals[n]), shortcut_arity(op));
        return true;
    }
}

static void interpret(void)
{
    registers r;
    do {
        value result = NULL;
        while (!result && !metro_cast(closure, stack.base[0]))
            result = call_primitive();
        if (result && !stack.depth)
            return;
        r = result ? return_to_caller(result) : enter();
    } while (execute(r));
}

void machine_run(const value *procedure_and_arguments, size_t count)
{
    value raise = library_value("raise");
    const metro_scope scope = metro_scope_open();
    atomic_store(&is_interrupted, false);
    stack_reset();
    memcpy(stack.base, procedure_and_arguments, count * sizeof *stack.base);
    stack.top += count;
    stack_hold();
    while (!attempt(interpret)) {
        metro_scope_resume(scope);
        value error = take_error();
        if (!raise)
            abandon(error);
        /* raise never returns, so the frame that failed keeps only its procedure. */
        stack_push_frame(stack.base + 1, 0);
        stack.base[0] = raise;
        stack.base[1] = error;
        stack.top = stack.base + 2;
        stack_hold();
    }
    metro_scope_close(scope);
}
