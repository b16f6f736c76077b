/* sum [TURNS]: summing a million words in an array of arraylets, a chunk at a time, over summing
 * them in a C array. One function does the adding for both. */
#include "../workloads/numbers.h"
#include "turns.h"

#include <stdio.h>

#define LENGTH ((size_t)1000000)

static numbers *chunked;
static uint64_t *plain;

static uint64_t sum_plain(uint64_t turn)
{
    return turn + sum_words(plain, LENGTH);
}

static uint64_t sum_by_chunks(uint64_t turn)
{
    return turn + sum_chunks(chunked);
}

int main(int argc, char **argv)
{
    METRO_SCOPE;
    chunked = needed(metro_new_array(numbers, LENGTH));
    plain = needed(malloc(LENGTH * sizeof *plain));
    uint64_t seed = 1;
    for (size_t i = 0; i < LENGTH; i++)
        metro_array_store(chunked, i, plain[i] = next_random(&seed));
    printf("chunks=%.3f\n",
           time_ratio(sum_by_chunks, sum_plain, (size_t)argument(argc, argv, 1, 301)));
    free(plain);
    return 0;
}
