/* arrays [COUNT [CHUNKED]]: makes, fills and sums arrays of 64 KiB to 4 MiB. Each replaces one of
 * 64 that are kept. In Metro they are contiguous, or with CHUNKED, made of arraylets. */
#include "numbers.h"
#include "workload.h"

#define KEPT 64U
#define LEAST_LENGTH ((size_t)8192)
#define DOUBLINGS 6U

METRO_HANDLE_ARRAY(shelf, void);

__attribute__((noinline, aligned(64))) static void fill(uint64_t *values, size_t count,
                                                        uint64_t first)
{
    for (size_t i = 0; i < count; i++)
        values[i] = first + i;
}

static void *use_contiguous(size_t length, uint64_t *check)
{
    uint64_t *const values = needed(metro_new_bytes(length * sizeof *values));
    fill(values, length, *check);
    *check += sum_words(values, length);
    return values;
}

static void *use_chunked(size_t length, uint64_t *check)
{
    numbers *const array = needed(metro_new_array(numbers, length));
    size_t count;
    for (size_t i = 0; i < length; i += count) {
        METRO_SCOPE;
        uint64_t *const chunk = metro_array_chunk(array, i, &count);
        fill(chunk, count, *check + i);
    }
    *check += sum_chunks(array);
    return array;
}

int main(int argc, char **argv)
{
    const uint64_t count = (uint64_t)argument(argc, argv, 1, 4000);
    const bool chunked = argument(argc, argv, 2, 0) > 0;
    const stopwatch watch = stopwatch_start();
    METRO_SCOPE;
    shelf *const kept = needed(metro_new_array(shelf, KEPT));
    uint64_t seed = 1;
    uint64_t check = 0;
    for (uint64_t i = 0; i < count; i++) {
        METRO_SCOPE;
        const size_t least = LEAST_LENGTH << next_random(&seed) % DOUBLINGS;
        const size_t length = least + next_random(&seed) % least;
        const size_t slot = next_random(&seed) % KEPT;
        release(metro_array_get(kept, slot));
        void *const array = chunked ? use_chunked(length, &check) : use_contiguous(length, &check);
        metro_array_set(kept, slot, array);
    }
    report_run(watch, check);
    for (size_t slot = 0; slot < KEPT; slot++)
        release(metro_array_get(kept, slot));
    release(kept);
    return 0;
}
