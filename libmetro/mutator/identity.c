/* What a value is: an integer, something outside the heap, or an object with a type, a size and a
 * hash. The object is held, so its span and its header's meaning are stable with no section. */
#include "base/clock.h"
#include "base/message.h"
#include "heap/object.h"
#include "mutator/check/check.h"
#include "mutator/thread.h"

#include <inttypes.h>

void *(metro_from_int)(int64_t value)
{
    if (value < METRO_INT_MIN || value > METRO_INT_MAX)
        mtr_die("metro_from_int: %" PRId64 " is not from METRO_INT_MIN to METRO_INT_MAX", value);
    return (void *)(((uintptr_t)value & (METRO_INT_BIT_ - 1)) | METRO_INT_BIT_);
}

bool(metro_is_int)(const void *p)
{
    return metro_inline_is_int_(p);
}

int64_t(metro_to_int)(const void *p)
{
    return metro_inline_to_int_(p);
}

static mtr_shape shape_at(const void *p)
{
    return mtr_is_object(p) ? mtr_shape_of(mtr_block_at((uintptr_t)p)) : (mtr_shape){0};
}

const metro_type *metro_object_type(const void *p)
{
    MTR_CHECK_HELD("metro_object_type", p);
    return shape_at(p).type;
}

size_t metro_object_size(const void *p)
{
    MTR_CHECK_HELD("metro_object_size", p);
    return shape_at(p).size;
}

size_t metro_object_length(const void *object, size_t offset, size_t element_size)
{
    MTR_CHECK_HELD("metro_flex_length", object);
    return element_size ? mtr_excess(shape_at(object).size, offset) / element_size : 0;
}

void *metro_object_cast(const metro_type *type, const void *object)
{
    MTR_CHECK_HELD("metro_cast", object);
    if (!type || !mtr_is_object(object))
        return NULL;
    const mtr_block block = mtr_block_at((uintptr_t)object);
    char *const start = mtr_span_block(block.span, block.index);
    return start == object && metro_type_equal(type, mtr_shape_of(block).type) ? start : NULL;
}

/* The finalizer of SplitMix64. */
static uint32_t mix(uint64_t word)
{
    word = (word ^ word >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    word = (word ^ word >> 27) * UINT64_C(0x94d049bb133111eb);
    return (uint32_t)(word >> (64 - MTR_HASH_BITS));
}

/* So that nobody can choose integers that collide. */
static uint64_t seed(void)
{
    static _Atomic uint64_t chosen;
    uint64_t value = mtr_read(&chosen);
    if (value)
        return value;
    const uint64_t candidate =
        (mtr_now_ns() * UINT64_C(0x9e3779b97f4a7c15) ^ (uintptr_t)&chosen) | 1;
    return atomic_compare_exchange_strong(&chosen, &value, candidate) ? candidate : value;
}

uint32_t metro_hash(const void *p)
{
    MTR_CHECK_HELD("metro_hash", p);
    if (!mtr_is_object(p))
        return mix((uintptr_t)p ^ seed());
    const mtr_block block = mtr_block_at((uintptr_t)p);
    if (block.span->large_type)
        return mix((uintptr_t)p);
    /* Not the address, which the next object gets when this one has moved. */
    mtr_thread *const self = mtr_self();
    const uint32_t hash = mtr_hash_of(
        block, mix((uintptr_t)self + ++self->hashes_given * UINT64_C(0x9e3779b97f4a7c15)));
    const uintptr_t offset = (uintptr_t)p - (uintptr_t)mtr_span_block(block.span, block.index);
    return offset ? mix(hash | offset << MTR_HASH_BITS) : hash;
}
