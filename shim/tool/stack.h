/* A stack with its frames named. */
#ifndef MTR_TOOL_STACK_H
#define MTR_TOOL_STACK_H

#include "tool/input.h"

typedef struct mtr_named_stack {
    mtr_entry entry;
    bool caller_only;
    const mtr_place **places; /* the allocator first; empty if the stack is not known */
    size_t count;
} mtr_named_stack;

mtr_named_stack mtr_stack_name(const mtr_raw_stack *raw);

/* Orders by module and offset, which do not change when a library is loaded again. */
int mtr_stack_compare(const mtr_named_stack *left, const mtr_named_stack *right);

#endif
