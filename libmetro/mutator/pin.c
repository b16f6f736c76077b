#include "mutator/pin.h"

#include "base/message.h"
#include "heap/object.h"
#include "mutator/allocate.h"
#include "mutator/barrier.h"
#include "mutator/check/check.h"

#include <errno.h>

#define SUM_BITS 24
#define SUM_MASK ((UINT64_C(1) << SUM_BITS) - 1)
#define PLACE_UNIT 8

static const metro_type counts_type = {
    .name = "pin counts", .alignment = PLACE_UNIT, .metro_flags_ = MTR_TYPE_INTERNAL};

static uint64_t word_for(const mtr_pin_count *counts)
{
    return counts ? ((uintptr_t)counts - (uintptr_t)mtr_heap.base) / PLACE_UNIT << SUM_BITS : 0;
}

static mtr_pin_count *counts_in(uint64_t word)
{
    return word ? (mtr_pin_count *)(void *)(mtr_heap.base + (word >> SUM_BITS) * PLACE_UNIT) : NULL;
}

void mtr_pins_drop(mtr_span *span)
{
    if (!atomic_load_explicit(&span->pins, memory_order_relaxed) || !MTR_RULE(PINS_DIE_WITH_SPAN))
        return;
    atomic_store(&span->pins, 0);
    mtr_bitset_remove(&mtr_heap.pin_spans, mtr_span_id(span));
}

const mtr_pin_count *mtr_pins_of(mtr_span *span)
{
    uint64_t word = atomic_load(&span->pins);
    if (word & SUM_MASK)
        return counts_in(word);
    /* The set first: a thread that pins after the swap puts the span back in it. */
    mtr_bitset_remove(&mtr_heap.pin_spans, mtr_span_id(span));
    MTR_RACE_POINT(PINS_EMPTY);
    if (!MTR_RULE(RELEASE_PINS_ATOMICALLY))
        word = atomic_load(&span->pins);
    if (atomic_compare_exchange_strong(&span->pins, &word, 0))
        return NULL;
    mtr_bitset_add(&mtr_heap.pin_spans, mtr_span_id(span));
    return counts_in(word);
}

bool mtr_is_pinned(mtr_block block)
{
    const mtr_pin_count *const counts = counts_in(atomic_load(&block.span->pins));
    return counts && atomic_load(&counts[block.index]);
}

/* Uses `spare` if the span has no counts. Returns 0, or an errno value. */
static int try_pin(mtr_block block, const void *object, const mtr_pin_count *spare)
{
    mtr_thread *const self = mtr_enter();
    uint64_t word = atomic_load(&block.span->pins);
    uint64_t basis;
    do {
        basis = word ? word : word_for(spare);
        if (!basis || (basis & SUM_MASK) == SUM_MASK) {
            mtr_leave(self);
            return basis ? EOVERFLOW : ENOMEM;
        }
    } while (!atomic_compare_exchange_strong(&block.span->pins, &word, basis + 1));
    MTR_RACE_POINT(PIN_COUNTED);
    if (MTR_RULE(PIN_IS_A_HOLD)) {
        mtr_barrier_hold(self, object);
        mtr_barrier_hold(self, counts_in(basis));
    }
    atomic_fetch_add(&counts_in(basis)[block.index], 1);
    /* Not only for the first pin, whose thread may be preempted. */
    mtr_bitset_add(&mtr_heap.pin_spans, mtr_span_id(block.span));
    mtr_leave(self);
    return 0;
}

int metro_pin(const void *object)
{
    MTR_CHECK_MAY_ALLOCATE("metro_pin", object);
    if (!mtr_is_object(object))
        return 0;
    const mtr_block block = mtr_block_at((uintptr_t)object);
    int error = try_pin(block, object, NULL);
    if (error == ENOMEM) {
        METRO_SCOPE;
        const mtr_pin_count *const counts = mtr_allocate(
            &counts_type, block.span->block_count * sizeof *counts, counts_type.alignment);
        if (!counts)
            return -1;
        error = try_pin(block, object, counts);
    }
    return error
               ? mtr_fail(error,
                          "metro_pin: the page of %p has too many pins; is a metro_unpin missing?",
                          object)
               : 0;
}

static bool take_one(mtr_pin_count *count)
{
    uint32_t seen = atomic_load(count);
    while (seen && !atomic_compare_exchange_weak(count, &seen, seen - 1))
        continue;
    return seen;
}

int metro_unpin(const void *object)
{
    if (!mtr_is_object(object))
        return 0;
    /* The section keeps the span from dying between the count and the sum. */
    mtr_thread *const self = mtr_enter();
    bool was_pinned = false;
    if (mtr_span_id_at((uintptr_t)object)) {
        const mtr_block block = mtr_block_at((uintptr_t)object);
        mtr_pin_count *const counts = counts_in(atomic_load(&block.span->pins));
        was_pinned = counts && take_one(&counts[block.index]);
        MTR_RACE_POINT(UNPINNED);
        if (was_pinned)
            atomic_fetch_sub(&block.span->pins, 1);
    }
    mtr_leave(self);
    return was_pinned ? 0 : mtr_fail(ENOENT, "metro_unpin: %p is not pinned", object);
}
