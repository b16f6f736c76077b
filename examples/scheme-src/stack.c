/* The stack, and the primitives that rearrange it. One that returns NULL has put a new call in its
 * own frame. */
#include "stack.h"

#include "code.h"
#include "text.h"

#include <stdio.h>
#include <string.h>

#define HANDLER_SLOTS 20000 /* for the handler of an overflow to run in */
#define USUAL_LIMIT (stack.slots + STACK_SLOTS - HANDLER_SLOTS)
#define TRACED_PROCEDURES 5
#define TRACED_NAME_BYTES 60

typedef struct continuation {
    size_t depth;
    METRO_ANY items[]; /* each caller as an integer, then the slots */
} continuation;
METRO_TYPE(continuation, items);

machine_stack stack;

static char trace[TRACED_PROCEDURES * (TRACED_NAME_BYTES + MAX_UTF8_BYTES + 2) + 1];
static size_t trace_length;

void stack_reset(void)
{
    stack.base = stack.top = stack.changed = stack.slots;
    stack.limit = USUAL_LIMIT;
    stack.depth = 0;
}

void stack_hold(void)
{
    metro_scope_keep_after((size_t)(stack.changed - stack.slots), stack.changed,
                           (size_t)(stack.top - stack.changed));
    stack.changed = stack.base;
}

void stack_overflow(void)
{
    static const char message[] = "recursion too deep";
    if (stack.limit != USUAL_LIMIT)
        abandon(make_error(ERROR_GENERAL, string_from_utf8(message), NIL));
    stack.limit += HANDLER_SLOTS;
    fail(NULL, message);
}

static value apply(const value *args)
{
    value list = stack.top[-1];
    const size_t count = length_of(list);
    const size_t leading = (size_t)(stack.top - args) - 1;
    stack_need(leading + count);
    memmove(stack.base, args, leading * sizeof *args);
    for (stack.top = stack.base + leading; list != NIL; list = cdr(list))
        *stack.top++ = car(list);
    return NULL;
}

static value call_with(value procedure, value argument)
{
    stack.base[0] = procedure;
    stack.base[1] = argument;
    return NULL;
}

/* An escape is only a depth, so it costs nothing, and is good until its frame returns. */
static value call_with_escape(const value *args)
{
    return call_with(args[0], from_size(stack.depth));
}

static value call_with_continuation(const value *args)
{
    const size_t height = (size_t)(stack.base - stack.slots);
    continuation *const k = NEW_FLEX(continuation, items, stack.depth + height);
    k->depth = stack.depth;
    for (size_t i = 0; i < k->depth; i++)
        metro_set(k->items[i], from_size(stack.callers[i].base * (size_t)(MAX_INSTRUCTIONS + 1) +
                                         stack.callers[i].position));
    for (size_t i = 0; i < height; i++)
        metro_set(k->items[k->depth + i], stack.slots[i]);
    return call_with(args[0], k);
}

/* A jump is how a handler recovers, so this is the moment to prepare for the next failure. */
static value arrive(value result)
{
    stack.base[0] = result;
    stack.top = stack.base + 1;
    stack_hold();
    stack.limit = stack.base < USUAL_LIMIT ? USUAL_LIMIT : USUAL_LIMIT + HANDLER_SLOTS;
    restore_reserve();
    return result;
}

static value escape(const value *args)
{
    stack_pop_to(as_index(args[0], stack.depth));
    return arrive(args[1]);
}

static value resume(const value *args)
{
    const continuation *const k = AS(continuation, args[0]);
    value result = args[1];
    const size_t height = metro_flex_length(k, items) - k->depth;
    for (stack.depth = 0; stack.depth < k->depth; stack.depth++) {
        METRO_SCOPE;
        const int64_t both = metro_to_int(metro_get(k->items[stack.depth]));
        stack.callers[stack.depth] = (caller){(uint32_t)(both / (MAX_INSTRUCTIONS + 1)),
                                              (uint32_t)(both % (MAX_INSTRUCTIONS + 1))};
    }
    for (size_t i = 0; i < height; i++)
        stack.slots[i] = metro_get(k->items[k->depth + i]);
    stack.changed = stack.slots;
    stack.base = stack.slots + height;
    return arrive(result);
}

/* It allocates nothing, since memory may be what has run out. */
static void add_to_trace(const string *name)
{
    if (trace_length)
        trace_length += (size_t)snprintf(trace + trace_length, 3, ", ");
    const size_t end = trace_length + TRACED_NAME_BYTES;
    for (size_t i = 0; i < name->length && trace_length < end; i++)
        trace_length += utf8_encode(name->chars[i], trace + trace_length);
}

static value give_up(const value *args)
{
    METRO_SCOPE;
    const symbol *last = NULL;
    trace_length = 0;
    for (size_t i = stack.depth, named = 0; i-- && named < TRACED_PROCEDURES; metro_keep(last)) {
        const closure *const c = metro_cast(closure, stack.slots[stack.callers[i].base]);
        const code *const body = c ? metro_get(c->body) : NULL;
        const symbol *const name = body && !body->is_library ? metro_get(body->name) : NULL;
        if (name && name != last) {
            add_to_trace(metro_get(name->name));
            last = name;
            named++;
        }
    }
    abandon(args[0]);
}

const char *stack_take_trace(void)
{
    trace[trace_length] = '\0';
    trace_length = 0;
    return trace;
}

const primitive_definition control_primitives[] = {
    {"apply", apply, 2, ANY_NUMBER, OP_NONE},
    {"%call-with-escape", call_with_escape, 1, 1, OP_NONE},
    {"%escape", escape, 2, 2, OP_NONE},
    {"%call-with-continuation", call_with_continuation, 1, 1, OP_NONE},
    {"%resume", resume, 2, 2, OP_NONE},
    {"%give-up", give_up, 1, 1, OP_NONE},
    {0},
};
