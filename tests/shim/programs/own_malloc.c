/* A program with an allocator of its own, or with -DWRAPS a wrapper around glibc's. */
#include <stddef.h>

void *malloc(size_t bytes);
void free(void *block);
void *__libc_malloc(size_t bytes);

void *malloc(size_t bytes)
{
#ifdef WRAPS
    return __libc_malloc(bytes);
#else
    static _Alignas(16) char pool[1 << 20];
    static size_t used;
    char *const block = pool + used;
    used += (bytes + 15) / 16 * 16;
    return block;
#endif
}

void free(void *block)
{
    (void)block;
}

int main(void)
{
    return 0;
}
