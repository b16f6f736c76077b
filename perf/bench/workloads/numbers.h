/* Arrays of words, and their sums. */
#ifndef BENCH_NUMBERS_H
#define BENCH_NUMBERS_H

#include <metro.h>

METRO_VALUE_ARRAY(numbers, uint64_t);

/* Out of line, so that every kind of array is summed by the same instructions. */
__attribute__((noinline, aligned(64))) static uint64_t sum_words(const uint64_t *words,
                                                                 size_t count)
{
    uint64_t total = 0;
    for (size_t i = 0; i < count; i++)
        total += words[i];
    return total;
}

static inline uint64_t sum_chunks(numbers *array)
{
    const size_t length = metro_array_length(array);
    uint64_t total = 0;
    size_t count;
    for (size_t i = 0; i < length; i += count) {
        METRO_SCOPE;
        const uint64_t *const chunk = metro_array_chunk(array, i, &count);
        total += sum_words(chunk, count);
    }
    return total;
}

#endif
