/* Statistics that any thread may read at any time. They order nothing. */
#ifndef MTR_COUNTER_H
#define MTR_COUNTER_H

#include <stdatomic.h>
#include <stdint.h>

typedef _Atomic uint64_t mtr_counter;

static inline uint64_t mtr_read(const mtr_counter *counter)
{
    return atomic_load_explicit(counter, memory_order_relaxed);
}

static inline void mtr_write(mtr_counter *counter, uint64_t value)
{
    atomic_store_explicit(counter, value, memory_order_relaxed);
}

static inline void mtr_add(mtr_counter *counter, uint64_t amount)
{
    atomic_fetch_add_explicit(counter, amount, memory_order_relaxed);
}

static inline void mtr_subtract(mtr_counter *counter, uint64_t amount)
{
    atomic_fetch_sub_explicit(counter, amount, memory_order_relaxed);
}

static inline void mtr_raise_to(mtr_counter *counter, uint64_t value)
{
    uint64_t seen = mtr_read(counter);
    while (seen < value && !atomic_compare_exchange_weak(counter, &seen, value))
        continue;
}

/* a - b, or 0. */
static inline uint64_t mtr_excess(uint64_t a, uint64_t b)
{
    return a > b ? a - b : 0;
}

static inline double mtr_clamp(double value, double least, double most)
{
    return value < least ? least : value > most ? most : value;
}

static inline double mtr_larger(double a, double b)
{
    return a > b ? a : b;
}

static inline uint64_t mtr_min(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static inline uint64_t mtr_max(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

#endif
