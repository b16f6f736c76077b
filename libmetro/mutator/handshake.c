#include "mutator/handshake.h"

#include "base/clock.h"
#include "base/fence.h"
#include "base/message.h"
#include "mutator/check/check.h"

#include <errno.h>
#include <string.h>

#define THREADS_PER_STEP 32

/* Far longer than any processor keeps a store to itself. */
#define STORE_DRAIN_NS (20 * MTR_MS)

static _Alignas(MTR_CACHE_LINE) _Atomic uint64_t published_phase;

/* Collector only. */
static _Alignas(MTR_CACHE_LINE) struct {
    mtr_thread *to_shut;
    mtr_thread *to_await;
    bool fenced;
    bool in_membarrier_mode;
    uint64_t drained_at_ns; /* non-zero while leaving membarrier mode */
} handshake;

static uint32_t gate_for(uint64_t phase)
{
    uint32_t gate = 0;
    if (phase & MTR_SHADE_OLD)
        gate |= METRO_SLOW_OVERWRITE_;
    if (phase & MTR_SHADE_NEW)
        gate |= METRO_SLOW_SET_ | METRO_SLOW_GET_ | METRO_SLOW_HOLD_;
    if (phase & MTR_FOLLOW)
        gate |= METRO_SLOW_GET_ | METRO_SLOW_PEEK_;
    if (phase & MTR_CANCEL)
        gate |= METRO_SLOW_HOLD_;
    if (phase & MTR_DEBUG)
        gate |= ~MTR_GATE_UNACKNOWLEDGED;
    if (phase & MTR_FENCE)
        gate |= METRO_SLOW_NEW_ | METRO_SLOW_GET_ | METRO_SLOW_SET_ | METRO_SLOW_HOLD_ |
                METRO_SLOW_BORROW_;
    return gate;
}

static void acknowledge(mtr_thread *self)
{
    /* Pairs with the shutting of the gate: the phase read next is that one or a later one. If the
     * gate is shut again in between, the "or" leaves it so. */
    atomic_exchange(&self->shared.gate, 0);
    MTR_RACE_POINT(ACKNOWLEDGED);
    const uint64_t phase = atomic_load(&published_phase);
    atomic_fetch_or(&self->shared.gate, gate_for(phase));

    if (mtr_epoch_of(phase) != mtr_epoch_of(self->phase) && MTR_RULE(EPOCH_VOIDS_RUNS)) {
        memset(self->shared.runs, 0, sizeof self->shared.runs);
        memset(self->cursors, 0, sizeof self->cursors);
    }
    self->phase = phase;
}

void mtr_catch_up(mtr_thread *self)
{
    if (mtr_debugging(MTR_DEBUG_CALLS))
        mtr_check_section(self);
    /* Pairs with the handshake's store to the gate and load of `inside`, as membarrier would. */
    if (self->phase & MTR_FENCE && MTR_RULE(FENCE_WITHOUT_MEMBARRIER)) {
        MTR_RACE_POINT(SELF_FENCE);
        atomic_exchange(&self->shared.inside, 1);
    }
    /* A borrow keeps its phase to the end, for the sake of what it has peeked. */
    if (atomic_load(&self->shared.gate) & MTR_GATE_UNACKNOWLEDGED &&
        (!mtr_borrow_depth(self) || !MTR_RULE(BORROW_KEEPS_PHASE)))
        acknowledge(self);
}

uint64_t mtr_phase(void)
{
    return atomic_load(&published_phase);
}

static void publish(uint32_t flags, bool new_epoch)
{
    const uint64_t epoch = mtr_epoch_of(mtr_phase()) + new_epoch;
    flags |= mtr_debugging(MTR_DEBUG_CALLS) ? MTR_DEBUG : 0;
    atomic_store(&published_phase,
                 epoch << MTR_EPOCH_SHIFT | flags | (handshake.in_membarrier_mode ? 0 : MTR_FENCE));
    handshake.to_shut = mtr_threads();
}

void mtr_handshake_start(uint32_t flags, bool new_epoch, bool wait)
{
    publish(flags, new_epoch);
    handshake.to_await = wait ? handshake.to_shut : NULL;
    handshake.fenced = !handshake.in_membarrier_mode;
}

void mtr_handshake_reset(bool has_membarrier)
{
    handshake.in_membarrier_mode = has_membarrier;
    handshake.drained_at_ns = 0;
    mtr_handshake_start(0, true, false);
    while (mtr_handshake_step() != MTR_DONE)
        continue;
}

/* A sandbox can be entered after the start. Sections that began with no fence then have no way to
 * show that they are inside, other than time. */
static void leave_membarrier_mode(void)
{
    mtr_warn("the system now refuses membarrier (%s), so every operation will fence",
             mtr_error_text(errno));
    handshake.in_membarrier_mode = false;
    mtr_handshake_start((uint8_t)mtr_phase(), false, true);
    handshake.drained_at_ns = MTR_NEVER;
}

static bool has_drained(void)
{
    if (handshake.drained_at_ns == MTR_NEVER)
        handshake.drained_at_ns = mtr_now_ns() + STORE_DRAIN_NS;
    if (handshake.drained_at_ns && mtr_now_ns() >= handshake.drained_at_ns)
        handshake.drained_at_ns = 0;
    return !handshake.drained_at_ns;
}

static bool is_inside(const mtr_thread *thread)
{
    return atomic_load(&thread->shared.inside) && MTR_RULE(WAIT_FOR_INSIDE);
}

static bool is_borrowing(const mtr_thread *thread)
{
    return atomic_load(&thread->shared.borrows) && MTR_RULE(WAIT_FOR_BORROW);
}

static bool is_outside(const mtr_thread *thread)
{
    /* A borrow that begins in a section is counted before that section ends. */
    const bool inside_first = MTR_RULE(INSIDE_BEFORE_BORROWS);
    if (inside_first ? is_inside(thread) : is_borrowing(thread))
        return false;
    MTR_RACE_POINT(HALF_CHECKED);
    return !(inside_first ? is_borrowing(thread) : is_inside(thread));
}

static mtr_progress await_some(void)
{
    for (uint32_t i = 0; i < THREADS_PER_STEP && handshake.to_await; i++) {
        const mtr_thread *const thread = handshake.to_await;
        if (atomic_load(&thread->shared.gate) & MTR_GATE_UNACKNOWLEDGED &&
            atomic_load(&thread->attached)) {
            if (!handshake.fenced && MTR_RULE(MEMBARRIER)) {
                handshake.fenced = true;
                if (!mtr_fence_all_threads())
                    leave_membarrier_mode();
                return MTR_WORKING;
            }
            if (!is_outside(thread))
                return MTR_BLOCKED;
        }
        handshake.to_await = thread->next;
    }
    return handshake.to_await ? MTR_WORKING : MTR_DONE;
}

const mtr_thread *mtr_handshake_blocker(void)
{
    return handshake.drained_at_ns ? NULL : handshake.to_await;
}

mtr_progress mtr_handshake_step(void)
{
    if (!handshake.to_shut)
        return has_drained() ? await_some() : MTR_BLOCKED;
    for (uint32_t i = 0; i < THREADS_PER_STEP && handshake.to_shut; i++) {
        atomic_store(&handshake.to_shut->shared.gate, MTR_GATE_SHUT);
        handshake.to_shut = handshake.to_shut->next;
        MTR_RACE_POINT(GATE_SHUT);
    }
    return MTR_WORKING;
}
