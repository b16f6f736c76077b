/* Links jemalloc, as redis-server does, and loses 5000 bytes. */
#include <assert.h>
#include <jemalloc/jemalloc.h>
#include <string.h>

int main(void)
{
    static char *volatile block;
    for (size_t bytes = 1; bytes < 3000000; bytes = bytes * 3 + 1) {
        block = mallocx(bytes, MALLOCX_ALIGN(256) | MALLOCX_ZERO | MALLOCX_TCACHE_NONE);
        const size_t real = nallocx(bytes, MALLOCX_ALIGN(256));
        assert((uintptr_t)block % 256 == 0 && block[bytes - 1] == 0 && real >= bytes);
        assert(sallocx(block, 0) == real && malloc_usable_size(block) == real);
        memset(block, 7, real);
        const size_t resized = xallocx(block, real, 3, MALLOCX_ZERO);
        assert(resized >= real && resized == sallocx(block, 0));
        block = rallocx(block, 2 * resized, MALLOCX_ALIGN(4096) | MALLOCX_ZERO);
        assert((uintptr_t)block % 4096 == 0 && block[real - 1] == 7 && block[real] == 0);
        sdallocx(block, 2 * resized, MALLOCX_ALIGN(4096));
        dallocx(malloc(bytes), 0);
        free(mallocx(bytes, 0));
    }
    assert(nallocx(SIZE_MAX, 0) == 0);

    uint64_t epoch = 1;
    size_t allocated = 0;
    size_t length = sizeof allocated;
    block = malloc(10000000);
    const int refreshed = mallctl("epoch", NULL, NULL, &epoch, sizeof epoch);
    const int asked = mallctl("stats.allocated", &allocated, &length, NULL, 0);
    assert(refreshed == 0 && asked == 0 && allocated >= 10000000);
    free(block);

    block = mallocx(5000, 0);
    block = NULL;
    return 0;
}
