/* Procedures, and the instructions that the compiler writes and the machine runs. */
#ifndef SCHEME_CODE_H
#define SCHEME_CODE_H

#include "value.h"

/* An instruction is an opcode in the low byte, and an operand n above it. */
#define OPERAND_SHIFT 8
#define MAX_OPERAND (UINT32_MAX >> OPERAND_SHIFT)
#define MAX_INSTRUCTIONS 1000000 /* in one procedure */

typedef enum opcode {
    OP_NONE,
    OP_INTEGER,    /* push n */
    OP_LITERAL,    /* push literal n */
    OP_LOCAL,      /* push slot n of the frame */
    OP_CAPTURED,   /* push what the closure captured at n */
    OP_GLOBAL,     /* push the value of the global that is literal n */
    OP_SET_GLOBAL, /* set it to the top */
    OP_DEFINE,     /* the same, even if it is unbound */
    OP_BOX,        /* put slot n in a box */
    OP_EMPTY_BOX,  /* push one */
    OP_UNBOX,      /* replace the top by its content; literal n is the variable's name */
    OP_SET_BOX,    /* pop a box, and set it to the top */
    OP_POP,
    OP_SLIDE,       /* drop n values from under the top */
    OP_JUMP,        /* skip n instructions */
    OP_JUMP_UNLESS, /* pop, and skip if that was false */
    OP_CLOSURE,     /* of the code that is literal n; pop what it captures */
    OP_CALL,        /* with n arguments, which are above the procedure */
    OP_TAIL_CALL,
    OP_RETURN,

    /* Calls of the global that is literal n, with a shortcut for the usual arguments. */
    OP_CAR,
    OP_CDR,
    OP_NOT,
    OP_IS_NULL,
    OP_IS_PAIR,
    OP_CONS,
    OP_IS_EQ,
    OP_SET_CAR,
    OP_SET_CDR,
    OP_VECTOR_REF,
    OP_ADD,
    OP_SUBTRACT,
    OP_MULTIPLY,
    OP_EQUAL,
    OP_LESS,
    OP_GREATER,
    OP_AT_MOST,
    OP_AT_LEAST,
    OP_VECTOR_SET,
} opcode;

static inline size_t shortcut_arity(opcode op)
{
    return op < OP_CONS ? 1 : op < OP_VECTOR_SET ? 2 : 3;
}

typedef struct code {
    METRO_HANDLE(uint32_t) instructions;
    METRO_HANDLE(symbol) name;
    size_t length; /* of the instructions */
    size_t required;
    size_t captures;
    size_t frame_size; /* slots, with the procedure itself and its arguments */
    bool has_rest;
    bool is_library;
    METRO_ANY literals[];
} code;
METRO_TYPE(code, instructions, name, literals);

/* It has a copy of each variable that it uses. One that is ever assigned is in a box. */
typedef struct closure {
    METRO_HANDLE(code) body;
    METRO_ANY captured[];
} closure;
METRO_TYPE(closure, body, captured);

typedef struct box {
    METRO_ANY content;
} box;
METRO_TYPE(box, content);

typedef struct global {
    METRO_HANDLE(symbol) name;
    METRO_ANY content; /* null while it is unbound */
    bool has_shortcut; /* some instruction assumes that the content stays */
} global;
METRO_TYPE(global, name, content);

#define ANY_NUMBER SIZE_MAX

typedef struct primitive_definition {
    const char *name;
    value (*run)(const value *args); /* an argument that was left out is NULL */
    size_t least;
    size_t most;
    opcode shortcut;
} primitive_definition;

typedef struct primitive {
    const primitive_definition *definition;
} primitive;
METRO_TYPE(primitive);

/* Each ends with an empty definition. A name that starts with % is for the library alone. */
extern const primitive_definition control_primitives[];
extern const primitive_definition data_primitives[];
extern const primitive_definition number_primitives[];
extern const primitive_definition string_primitives[];
extern const primitive_definition system_primitives[];

#endif
