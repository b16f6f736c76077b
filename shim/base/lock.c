#include "base/lock.h"

#include "base/clock.h"

mtr_lock mtr_tables_lock;

void mtr_lock_take(mtr_lock *lock)
{
    const uintptr_t self = mtr_thread_pointer();
    while (atomic_load(&lock->owner) != self) {
        const uint32_t seen = mtr_event_count(&lock->released);
        uintptr_t nobody = 0;
        if (!atomic_compare_exchange_strong(&lock->owner, &nobody, self))
            mtr_event_wait(&lock->released, seen, MTR_NEVER);
    }
    lock->depth++;
}

void mtr_lock_release(mtr_lock *lock)
{
    if (--lock->depth)
        return;
    atomic_store(&lock->owner, 0);
    mtr_event_raise(&lock->released);
}

void mtr_lock_recover(mtr_lock *lock)
{
    atomic_store(&lock->released.sleepers, 0);
    if (atomic_load(&lock->owner) != mtr_thread_pointer()) {
        lock->depth = 0;
        atomic_store(&lock->owner, 0);
    }
}
