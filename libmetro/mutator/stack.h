/* A stack of held pointers: a thread's own, or a fiber's.
 *
 * While a thread is on a stack, the top is in the thread's record, where the inline paths want it.
 * The scan needs only some top that the stack has had since the scan began, so a switch takes no
 * handshake. */
#ifndef MTR_STACK_H
#define MTR_STACK_H

#include <metro.h>

struct metro_fiber {
    /* Constant while the collector runs. */
    metro_slot_ *slots;
    size_t capacity;
    struct metro_fiber *next;

    /* Written by the thread that is on it, or leaves it. */
    _Atomic(metro_thread_ *) runner;
    _Atomic(metro_slot_ *) parked_top;
    metro_slot_ *parked_base;
    metro_slot_ *parked_limit;

    struct metro_fiber *next_idle; /* under the lock of fiber.c */
    _Atomic bool is_idle;
    _Atomic bool is_a_walk; /* the queue of a census or a search, which is not the program's */
};
typedef struct metro_fiber mtr_stack;

/* From any thread. */
metro_slot_ *mtr_stack_top(const mtr_stack *stack);

/* Moves the calling thread, which is `runner`. False if another thread is on `to`. */
bool mtr_stack_switch(metro_thread_ *runner, mtr_stack *from, mtr_stack *to);

/* Makes what it holds null, and leaves its scopes open. No thread is using it. */
void mtr_stack_forget(mtr_stack *stack);

#endif
