#include "base/lock.h"

#include "base/clock.h"
#include "base/rules.h"
#include "base/space.h"

#include <sys/mman.h>

mtr_lock mtr_tables_lock;

static _Atomic uintptr_t own_thread;
static volatile bool *is_same_process; /* in a page that any kind of fork wipes */

void mtr_lock_note_own_thread(bool is_caller)
{
    atomic_store(&own_thread, 0);
    if (is_caller && !is_same_process) {
        void *const page =
            mmap(NULL, MTR_PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        if (page != MAP_FAILED && madvise(page, MTR_PAGE, MADV_WIPEONFORK) == 0)
            is_same_process = page;
    }
    if (is_caller && is_same_process) {
        *is_same_process = true;
        atomic_store(&own_thread, mtr_thread_pointer());
    }
}

static bool has_vanished(uintptr_t owner)
{
    return owner == atomic_load(&own_thread) && !*is_same_process &&
           MTR_RULE(BARE_CHILDREN_TAKE_OVER);
}

bool mtr_lock_try(mtr_lock *lock, uint64_t deadline_ns)
{
    const uintptr_t self = mtr_thread_pointer();
    while (atomic_load(&lock->owner) != self) {
        const uint32_t seen = mtr_event_count(&lock->released);
        uintptr_t owner = 0;
        if (atomic_compare_exchange_strong(&lock->owner, &owner, self))
            break;
        if (has_vanished(owner) && atomic_compare_exchange_strong(&lock->owner, &owner, self)) {
            lock->depth = 0;
            break;
        }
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
