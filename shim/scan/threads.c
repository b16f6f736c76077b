#include "scan/threads.h"

#include "base/lock.h"

#include <pthread.h>

static mtr_vector stacks = {.zone = &mtr_space.tables};

void mtr_thread_stack_enter(uintptr_t base, bool is_programs)
{
    pthread_attr_t attributes;
    if (pthread_getattr_np(pthread_self(), &attributes) != 0)
        return;
    void *start = NULL;
    size_t bytes = 0;
    pthread_attr_getstack(&attributes, &start, &bytes);
    pthread_attr_destroy(&attributes);
    const mtr_thread_stack own = {
        mtr_thread_pointer(), {(uintptr_t)start, (uintptr_t)start + bytes}, base, is_programs};

    mtr_lock_take(&mtr_tables_lock);
    /* Whatever overlaps this stack is gone. */
    mtr_thread_stack *const known = stacks.items;
    for (size_t i = stacks.count; i--;)
        if (known[i].range.start < own.range.end && own.range.start < known[i].range.end)
            known[i] = known[--stacks.count];
    mtr_vector_push(&stacks, &own, sizeof own);
    mtr_lock_release(&mtr_tables_lock);
}

const mtr_thread_stack *mtr_thread_stacks(size_t *count)
{
    *count = stacks.count;
    return stacks.items;
}

void mtr_thread_stacks_keep_only_own(void)
{
    mtr_thread_stack *const known = stacks.items;
    for (size_t i = stacks.count; i--;)
        if (known[i].thread_pointer != mtr_thread_pointer())
            known[i] = known[--stacks.count];
}
