#include "base/lock.h"

#include "base/clock.h"

mtr_lock mtr_tables_lock;

bool mtr_lock_try(mtr_lock *lock, uint64_t deadline_ns)
{
    const uintptr_t self = mtr_thread_pointer();
    while (atomic_load(&lock->owner) != self) {
        const uint32_t seen = mtr_event_count(&lock->released);
        uintptr_t nobody = 0;
        if (atomic_compare_exchange_strong(&lock->owner, &nobody, self))
            break;
        if (deadline_ns != MTR_NEVER && mtr_now_ns() >= deadline_ns)
            return false;
        mtr_event_wait(&lock->released, seen, deadline_ns);
    }
    lock->depth++;
    return true;
}

void mtr_lock_take(mtr_lock *lock)
{
    mtr_lock_try(lock, MTR_NEVER);
}

void mtr_lock_release(mtr_lock *lock)
{
    if (--lock->depth)
        return;
    atomic_store(&lock->owner, 0);
    mtr_event_raise(&lock->released);
}

void mtr_lock_give_up(mtr_lock *lock)
{
    if (atomic_load(&lock->owner) != mtr_thread_pointer())
        return;
    lock->depth = 1;
    mtr_lock_release(lock);
}

void mtr_lock_recover(mtr_lock *lock)
{
    atomic_store(&lock->released.sleepers, 0);
    if (atomic_load(&lock->owner) != mtr_thread_pointer()) {
        lock->depth = 0;
        atomic_store(&lock->owner, 0);
    }
}
