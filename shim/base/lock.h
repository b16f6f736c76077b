/* A recursive lock that needs no set-up, and whose owner is still the owner after fork. */
#ifndef MTR_SHIM_LOCK_H
#define MTR_SHIM_LOCK_H

#include "base/compiler.h"
#include "base/event.h"

#include <stdbool.h>

typedef struct mtr_lock {
    _Atomic uintptr_t owner; /* its thread pointer, or 0 */
    uint32_t depth;          /* owner only */
    mtr_event released;
} mtr_lock;

/* Guards libunwind, and changes to the tables of rules, modules, threads and root regions. No
 * holder waits for a lock of the program's, the loader's or jemalloc's. */
extern MTR_INTERNAL mtr_lock mtr_tables_lock;

void mtr_lock_take(mtr_lock *lock);
bool mtr_lock_try(mtr_lock *lock, uint64_t deadline_ns);
void mtr_lock_release(mtr_lock *lock);

/* Frees the lock if this thread has it, as it has if a helper that it lent its TLS to died. */
void mtr_lock_give_up(mtr_lock *lock);

/* In a forked child: frees the lock if its owner has vanished. */
void mtr_lock_recover(mtr_lock *lock);

/* For the shim's own thread to call, and with false for a child of fork. A child of a bare clone
 * runs no handler, and knows nothing of that thread, so it takes over any lock that it had. */
void mtr_lock_note_own_thread(bool is_caller);

/* The address of glibc's descriptor of this thread; its static TLS lies just below. */
MTR_INLINE uintptr_t mtr_thread_pointer(void)
{
    return (uintptr_t)__builtin_thread_pointer();
}

#endif
