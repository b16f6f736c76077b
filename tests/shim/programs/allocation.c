/* The allocation functions themselves. */
#include "subject.h"

#include <dlfcn.h>
#include <errno.h>
#include <malloc.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define SHOW(alignment, call) (errno = 0, show(#call, alignment, call))

static size_t size(size_t bytes)
{
    return (size_t)opaque((void *)bytes);
}

static void show(const char *call, size_t alignment, void *block)
{
    printf("%s: %s, errno %d\n", call, block ? "a block" : "null", block ? 0 : errno);
    REQUIRE((uintptr_t)opaque(block) % alignment == 0);
    errno = EDOM;
    free(block);
    REQUIRE(errno == EDOM);
}

static void show_posix_memalign(size_t alignment, size_t bytes)
{
    void *block = &block;
    const int error = posix_memalign(&block, alignment, bytes);
    printf("posix_memalign(%zu, %zu): %d\n", alignment, bytes, error);
    REQUIRE(error ? block == &block : ((uintptr_t)block & (alignment - 1)) == 0);
    if (!error)
        free(block);
}

/* Prints the same with and without the shim. */
static void odd_arguments(void)
{
    const size_t most = size(SIZE_MAX);
    SHOW(16, malloc(size(0)));
    SHOW(16, malloc(1));
    SHOW(16, malloc(most));
    SHOW(16, malloc(most - 7));
    SHOW(16, malloc(most / 2 + 1));
    SHOW(16, malloc(size((size_t)1 << 47)));
    SHOW(16, malloc(size((size_t)1 << 28)));
    SHOW(16, calloc(size(0), 0));
    SHOW(16, calloc(most / 2 + 2, 2));
    SHOW(16, realloc(opaque(NULL), 0));
    SHOW(16, realloc(malloc(5), size(0)));
    SHOW(16, reallocarray(NULL, most / 2 + 2, 2));
    SHOW(16, memalign(size(0), 10));
    SHOW(64, memalign(size(48), 10));
    SHOW(1 << 22, memalign(1 << 22, 10));
    SHOW(16, memalign(most / 2 + 1, 10));
    SHOW(16, memalign(most / 2 + 2, 10));
    SHOW(64, memalign(64, most - 3));
    SHOW(32, aligned_alloc(size(24), 48));
    SHOW(256, aligned_alloc(256, size(3)));
    SHOW(256, aligned_alloc(256, size(0)));
    SHOW(PAGE, valloc(0));
    SHOW(PAGE, valloc(most));
    SHOW(PAGE, pvalloc(1));
    SHOW(PAGE, pvalloc(most - 5));
    static const size_t alignments[] = {0, 1, 4, 8, 24, 64, 1 << 20, SIZE_MAX / 2 + 1};
    for (size_t i = 0; i < sizeof alignments / sizeof *alignments; i++)
        show_posix_memalign(alignments[i], 0);
    show_posix_memalign(64, most);

    char *const survivor = strdup("still here");
    SHOW(16, realloc(opaque(survivor), most));
    SHOW(16, reallocarray(opaque(survivor), most / 2 + 2, 2));
    printf("%s, %zu\n", survivor, malloc_usable_size(NULL));
    free(survivor);
    char *const page = pvalloc(1);
    REQUIRE(malloc_usable_size(page) >= PAGE);
    free(page);
}

/* Loses 1, 2, 4 ... bytes through each call in turn. */
static void every_entry(void)
{
    void *block;
    opaque(malloc(1));
    opaque(calloc(2, 1));
    opaque(realloc(opaque(malloc(1000)), 4));
    opaque(reallocarray(NULL, 2, 4));
    opaque(memalign(64, 16));
    opaque(aligned_alloc(32, 32));
    REQUIRE(posix_memalign(&block, 8192, 64) == 0);
    opaque(valloc(128));
    opaque(pvalloc(256));
    ((void (*)(void *, size_t))(uintptr_t)dlsym(RTLD_DEFAULT, "free_sized"))(malloc(9), 9);
    ((void (*)(void *, size_t, size_t))(uintptr_t)dlsym(RTLD_DEFAULT, "free_aligned_sized"))(
        aligned_alloc(64, 64), 64, 64);
    ((void (*)(void *))(uintptr_t)dlsym(RTLD_DEFAULT, "cfree"))(malloc(9));
}

static uint32_t next_random(uint64_t *state)
{
    *state = *state * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
    return (uint32_t)(*state >> 33);
}

static void require_filled(const unsigned char *block, size_t bytes, size_t value)
{
    for (size_t i = 0; i < bytes; i += 1 + i / 16)
        REQUIRE(block[i] == value % 251);
    REQUIRE(!bytes || block[bytes - 1] == value % 251);
}

/* Threads swap blocks, each filled with a byte that follows from its size. */
static void *trade_blocks(void *unused)
{
    static _Atomic(unsigned char *) shelf[256];
    static _Atomic uint64_t seeds;
    uint64_t state = atomic_fetch_add(&seeds, 1);
    for (int i = 0; i < 20000; i++) {
        _Atomic(unsigned char *) *const place = &shelf[next_random(&state) % 256];
        const size_t bytes = 1 + next_random(&state) % ((size_t)2 << next_random(&state) % 19);
        unsigned char *block = atomic_exchange(place, NULL);
        const size_t old_bytes = malloc_usable_size(block);
        require_filled(block, old_bytes, old_bytes);
        if (next_random(&state) % 2) {
            block = realloc(block, bytes);
            require_filled(block, bytes < old_bytes ? bytes : old_bytes, old_bytes);
        } else {
            free(block);
            block = i % 8 ? calloc(1, bytes) : memalign((size_t)16 << i / 8 % 12, bytes);
            require_filled(block, bytes, 0);
        }
        REQUIRE(malloc_usable_size(block) == bytes);
        free(atomic_exchange(place, memset(block, (int)(bytes % 251), bytes)));
    }
    return unused;
}

static void trading_threads(void)
{
    const pthread_t others[] = {start_thread(trade_blocks), start_thread(trade_blocks)};
    trade_blocks(NULL);
    pthread_join(others[0], NULL);
    pthread_join(others[1], NULL);
}

static NOINLINE void free_wrongly(void *pointer)
{
    free(opaque(pointer));
    opaque(NULL);
}

static void bad_free(void)
{
    static char global[64];
    const size_t bytes = strcmp(argument, "large") == 0 ? 1000000 : 40;
    char *const live = malloc(bytes);
    char *const freed = malloc(bytes);
    free(opaque(freed));
    errno = EDOM;
    for (int i = 0; i < 3; i++) {
        if (strcmp(argument, "realloc") == 0)
            REQUIRE(!realloc(opaque(freed), 100) && (errno = EDOM));
        else if (strcmp(argument, "interior") == 0)
            free_wrongly(live + 16);
        else if (strcmp(argument, "global") == 0)
            free_wrongly(global);
        else
            free_wrongly(strcmp(argument, "wild") == 0 ? (void *)16 : freed);
    }
    REQUIRE(errno == EDOM);

    /* A corrupt free list would hand out one block twice. */
    char *blocks[100] = {live};
    for (size_t i = 1; i < sizeof blocks / sizeof *blocks; i++) {
        blocks[i] = opaque(malloc(bytes));
        for (size_t j = 0; j < i; j++)
            REQUIRE((uintptr_t)blocks[i] - (uintptr_t)blocks[j] + bytes - 1 >= 2 * bytes - 1);
    }
    for (size_t i = 0; i < sizeof blocks / sizeof *blocks; i++)
        free(blocks[i]);
}

static void overrun(void)
{
    memset(opaque(malloc(24)), 0x7f, size(32));
}

const scenario malloc_scenarios[] = {
    {NAMED(odd_arguments)}, {NAMED(every_entry)}, {NAMED(trading_threads)},
    {NAMED(bad_free)},      {NAMED(overrun)},     {0},
};
