#include "mutator/weak.h"

#include "heap/object.h"
#include "mutator/allocate.h"
#include "mutator/barrier.h"
#include "mutator/check/check.h"

/* From the bottom: whether it is closed, the reads in progress, and the reads ever begun. */
#define CLOSED UINT64_C(1)
#define ONE_READER UINT64_C(2)
#define ONE_READ (UINT64_C(1) << 24)
#define READERS (ONE_READ - ONE_READER)

static _Alignas(MTR_CACHE_LINE) _Atomic uint64_t weak_reads;

void mtr_weak_open(void)
{
    atomic_store(&weak_reads, 0);
}

bool mtr_weak_close(void)
{
    uint64_t seen = atomic_load(&weak_reads);
    if (seen & CLOSED)
        return true;
    if ((seen & READERS && MTR_RULE(CLOSE_AFTER_READERS)) ||
        mtr_bitset_first(&mtr_heap.grey_spans) != MTR_BITSET_NONE)
        return false;
    MTR_RACE_POINT(NOTHING_GREY);
    if (!MTR_RULE(CLOSE_ATOMICALLY))
        seen = atomic_load(&weak_reads);
    return atomic_compare_exchange_strong(&weak_reads, &seen, seen | CLOSED);
}

void mtr_weak_forget_readers(void)
{
    atomic_fetch_and(&weak_reads, ~READERS);
}

uintptr_t mtr_weak_peek(const mtr_thread *self, const mtr_reference *reference)
{
    const uintptr_t object = mtr_barrier_peek(self, &reference->target);
    if (!(self->phase & MTR_SHADE_OLD) || !mtr_in_heap(object))
        return object;
    const mtr_block block = mtr_block_at(object);
    if (mtr_is_black(block))
        return object;
    MTR_RACE_POINT(SEEN_WHITE);
    const bool is_closed = atomic_fetch_add(&weak_reads, ONE_READ + ONE_READER) & CLOSED &&
                           MTR_RULE(CLOSED_MEANS_DEAD);
    MTR_RACE_POINT(READ_COUNTED);
    if (!is_closed && MTR_RULE(WEAK_READ_SHADES))
        mtr_make_grey(block);
    atomic_fetch_sub(&weak_reads, ONE_READER);
    /* It may have been marked between the first look and the closing. */
    return !is_closed || (mtr_is_black(block) && MTR_RULE(LOOK_AGAIN_WHEN_CLOSED)) ? object : 0;
}

void *mtr_reference_create(const metro_type *type, const void *target)
{
    mtr_reference *const reference = mtr_allocate(type, type->size, type->alignment);
    if (!reference)
        return NULL;
    metro_hash(reference);
    mtr_thread *const self = mtr_enter();
    mtr_barrier_set(self, &reference->target, target);
    mtr_leave(self);
    return reference;
}

static void *get_weakly(const metro_handle *handle)
{
    mtr_thread *const self = mtr_enter();
    uintptr_t word = mtr_barrier_peek(self, handle);
    if (mtr_is_object((const void *)word))
        word = mtr_weak_peek(self, (const mtr_reference *)word);
    void *const object = mtr_barrier_take(self, word);
    mtr_leave(self);
    return object;
}

void *metro_weak_handle_get(const metro_handle *handle)
{
    if (!mtr_debugging(MTR_DEBUG_CALLS))
        return get_weakly(handle);
    mtr_check_handle(MTR_CALL("metro_weak_get"), handle, NULL);
    void *const object = get_weakly(handle);
    mtr_debug_order();
    return object;
}

bool metro_weak_handle_is_null(const metro_handle *handle)
{
    if (mtr_debugging(MTR_DEBUG_CHECK))
        mtr_check_handle(MTR_CALL("metro_weak_is_null"), handle, NULL);
    mtr_thread *const self = mtr_enter();
    uintptr_t word = mtr_barrier_peek(self, handle);
    if (mtr_is_object((const void *)word)) {
        const mtr_reference *const reference = (const mtr_reference *)word;
        /* Once it is closed, a read revives nothing, and knows of a death before the clearing. */
        word = atomic_load(&weak_reads) & CLOSED ? mtr_weak_peek(self, reference)
                                                 : metro_load_(&reference->target);
    }
    mtr_leave(self);
    return !word;
}

int metro_weak_handle_set(metro_handle *handle, const void *object)
{
    if (mtr_debugging(MTR_DEBUG_CHECK)) {
        mtr_check_handle(MTR_CALL("metro_weak_set"), handle, object);
        mtr_check_may_allocate(MTR_CALL("metro_weak_set"), NULL, 0);
    }
    const metro_scope scope = metro_scope_open();
    /* What is not in the heap cannot die, so the handle has it directly. */
    const void *const word =
        mtr_is_object(object) ? mtr_reference_create(&mtr_weak_type, object) : object;
    if (word || !object)
        metro_inline_set_(handle, word);
    /* A handle that is yet to be made a root keeps nothing, so the caller's scope must. */
    const bool is_loose = !mtr_is_object(handle) && !metro_is_indirect_(metro_load_(handle));
    metro_scope_return(scope, is_loose && word != object ? word : NULL);
    return word || !object ? 0 : -1;
}
