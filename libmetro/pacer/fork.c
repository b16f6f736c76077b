/* No thread is stopped for a fork, so the child may find another's operation half done. That is
 * as if the thread had been preempted there, which every protocol allows for, except that it will
 * never go on. So the child drops what the thread held or had taken, and what it was waiting for.
 */
#include "pacer/fork.h"

#include "base/fence.h"
#include "base/rules.h"
#include "collector/sweep.h"
#include "heap/repair.h"
#include "mutator/check/check.h"
#include "mutator/fiber.h"
#include "mutator/finalizer.h"
#include "mutator/weak.h"
#include "pacer/pacer.h"
#include "pacer/shift.h"
#include "pacer/turn.h"
#include "trace/writer.h"

#include <errno.h>

void mtr_fork_prepare(bool is_running)
{
    if (is_running && MTR_RULE(FORK_BETWEEN_STEPS))
        mtr_turn_await();
    mtr_threads_before_fork();
    mtr_fibers_before_fork();
}

void mtr_fork_resume_parent(bool is_running)
{
    mtr_fibers_after_fork(false);
    mtr_threads_after_fork(false);
    if (is_running && MTR_RULE(FORK_BETWEEN_STEPS))
        mtr_turn_give();
}

static void forget_waiters(void)
{
    atomic_store(&mtr_pacer.now_serving, atomic_load(&mtr_pacer.next_ticket));
    atomic_store(&mtr_pacer.wanted_pages, 0);
    atomic_store(&mtr_pacer.head_pages, 0);
    atomic_store(&mtr_pacer.wake.sleepers, 0);
    atomic_store(&mtr_pacer.memory_freed.sleepers, 0);
    atomic_store(&mtr_pacer.collection_done.sleepers, 0);
}

void mtr_fork_resume_child(bool is_running)
{
    const int saved_errno = errno;
    mtr_trace_forget();
    mtr_fibers_after_fork(true);
    const bool needs_repair = mtr_threads_after_fork(true);
    if (is_running) {
        if (needs_repair && MTR_RULE(REPAIR_AFTER_FORK)) {
            mtr_sweep_finish_span();
            mtr_heap_repair();
            mtr_weak_forget_readers();
        }
        if (MTR_RULE(FORGET_WAITERS))
            forget_waiters();
        mtr_finalizers_after_fork();
        mtr_check_after_fork();
        mtr_fence_register();
        mtr_turn_reset();
        mtr_shift_reset();
    }
    errno = saved_errno;
}
