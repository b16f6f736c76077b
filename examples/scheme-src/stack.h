/* The machine's stack is a plain C array of plain pointers, so a variable costs no barrier.
 *
 * That is safe because one scope holds them all. Whatever the machine gets or allocates is held by
 * that scope from the start, and so stays alive and in place. From time to time stack_hold tells
 * the scope what is still on the stack, and it lets go of the rest. */
#ifndef SCHEME_STACK_H
#define SCHEME_STACK_H

#include "value.h"

#define STACK_SLOTS ((size_t)4 << 20)

/* Kept free above every frame: for the NULLs after a primitive's arguments, or a call of raise. */
#define SPARE_SLOTS 4

/* A frame that has made a call, and how far it had got. */
typedef struct caller {
    uint32_t base;
    uint32_t position;
} caller;

typedef struct machine_stack {
    value *base;    /* of the running frame: its procedure, then its arguments */
    value *top;     /* past the arguments, at a call */
    value *changed; /* the scope's record of the slots below this is still right */
    value *limit;
    size_t depth; /* callers */
    caller callers[STACK_SLOTS];
    value slots[STACK_SLOTS];
} machine_stack;

extern machine_stack stack;

void stack_reset(void);

/* Makes the current scope hold the slots below the top, and nothing else. */
void stack_hold(void);

_Noreturn void stack_overflow(void);

static inline void stack_need(size_t frame_size)
{
    if (stack.limit - stack.base < (ptrdiff_t)(frame_size + SPARE_SLOTS))
        stack_overflow();
}

/* Starts a frame at `base`. The running one will go on from `position`. */
static inline void stack_push_frame(value *base, size_t position)
{
    stack.callers[stack.depth++] =
        (caller){(uint32_t)(stack.base - stack.slots), (uint32_t)position};
    stack.base = base;
}

/* Goes back to the frame at that depth, and returns its position. */
static inline size_t stack_pop_to(size_t depth)
{
    const caller resumed = stack.callers[stack.depth = depth];
    stack.base = stack.slots + resumed.base;
    if (stack.base < stack.changed)
        stack.changed = stack.base;
    return resumed.position;
}

/* The names of the innermost procedures when an error last went unhandled, once; or "". */
const char *stack_take_trace(void);

#endif
