#include "pacer/turn.h"

#include "base/clock.h"
#include "base/rules.h"
#include "collector/burial.h"
#include "pacer/pacer.h"

#define PATIENCE_NS (20 * MTR_US)
#define COURTESY_NS MTR_US

static _Alignas(MTR_CACHE_LINE) _Atomic bool is_taken;
static _Atomic uint32_t contenders;

void mtr_turn_reset(void)
{
    atomic_store(&is_taken, false);
    atomic_store(&contenders, 0);
}

/* The acquire pairs with mtr_turn_give, and hands over all of the collector's state. */
static bool try_take(void)
{
    return (!atomic_load_explicit(&is_taken, memory_order_relaxed) &&
            !atomic_exchange_explicit(&is_taken, true, memory_order_acquire)) ||
           !MTR_RULE(ONE_COLLECTOR);
}

static bool take(void)
{
    if (!atomic_load_explicit(&contenders, memory_order_relaxed) && try_take())
        return true;
    /* Whoever is waiting goes first, so a long payment and a short one take steps in turn. */
    const uint64_t start_ns = mtr_pacer_clock.now_ns();
    const uint64_t courtesy_ns = atomic_fetch_add(&contenders, 1) ? COURTESY_NS : 0;
    bool taken = false;
    for (uint64_t waited_ns = 0; !taken && waited_ns < PATIENCE_NS;
         waited_ns = mtr_pacer_clock.now_ns() - start_ns)
        taken = waited_ns >= courtesy_ns && try_take();
    atomic_fetch_sub(&contenders, 1);
    return taken;
}

bool mtr_turn_take(void)
{
    const bool taken = take();
    mtr_debug_order();
    return taken;
}

void mtr_turn_await(void)
{
    static mtr_event never_raised;
    while (!mtr_turn_take())
        mtr_pacer_clock.wait(&never_raised, 0, mtr_pacer_clock.now_ns() + PATIENCE_NS);
}

void mtr_turn_give(void)
{
    if (mtr_debugging(MTR_DEBUG_ORDER))
        mtr_burial_order();
    atomic_store_explicit(&is_taken, false, memory_order_release);
}
