/* The C allocation functions, with glibc's answers to odd arguments. Each is defined under a name
 * of our own and given its public symbol, so that the compiler knows nothing about it: it would
 * otherwise drop null checks, or turn one of them into a call to another. */
#include "api/allocator.h"
#include "base/memory.h"

#include <errno.h>
#include <stdlib.h>

#define SAME_AS(symbol) __attribute__((alias(symbol)))

void *api_malloc(size_t bytes) MTR_PUBLIC("malloc");
void *api_calloc(size_t count, size_t each) MTR_PUBLIC("calloc");
void *api_realloc(void *pointer, size_t bytes) MTR_PUBLIC("realloc");
void *api_reallocarray(void *pointer, size_t count, size_t each) MTR_PUBLIC("reallocarray");
void *api_memalign(size_t alignment, size_t bytes) MTR_PUBLIC("memalign");
void *api_aligned_alloc(size_t alignment, size_t bytes) MTR_PUBLIC("aligned_alloc");
int api_posix_memalign(void **result, size_t alignment, size_t bytes) MTR_PUBLIC("posix_memalign");
void *api_valloc(size_t bytes) MTR_PUBLIC("valloc");
void *api_pvalloc(size_t bytes) MTR_PUBLIC("pvalloc");
void api_free(void *pointer) MTR_PUBLIC("free");
void api_free_sized(void *pointer, size_t bytes) MTR_PUBLIC("free_sized");
void api_free_aligned_sized(void *pointer, size_t alignment, size_t bytes)
    MTR_PUBLIC("free_aligned_sized");
size_t api_malloc_usable_size(const void *pointer) MTR_PUBLIC("malloc_usable_size");

/* Programs that wrap malloc call these, and old ones call cfree. */
void *api_libc_malloc(size_t bytes) MTR_PUBLIC("__libc_malloc") SAME_AS("malloc");
void *api_libc_calloc(size_t count, size_t each) MTR_PUBLIC("__libc_calloc") SAME_AS("calloc");
void *api_libc_realloc(void *pointer, size_t bytes) MTR_PUBLIC("__libc_realloc") SAME_AS("realloc");
void *api_libc_memalign(size_t alignment, size_t bytes) MTR_PUBLIC("__libc_memalign")
    SAME_AS("memalign");
void *api_libc_valloc(size_t bytes) MTR_PUBLIC("__libc_valloc") SAME_AS("valloc");
void *api_libc_pvalloc(size_t bytes) MTR_PUBLIC("__libc_pvalloc") SAME_AS("pvalloc");
void api_libc_free(void *pointer) MTR_PUBLIC("__libc_free") SAME_AS("free");
void api_cfree(void *pointer) MTR_PUBLIC("cfree") SAME_AS("free");

/* An overflow becomes a size that is sure to be refused. */
static size_t product(size_t count, size_t each)
{
    size_t bytes;
    return __builtin_mul_overflow(count, each, &bytes) ? SIZE_MAX : bytes;
}

static bool is_power_of_two(size_t value)
{
    return value && !(value & (value - 1));
}

MTR_INLINE void *reallocate(void *pointer, size_t bytes, mtr_call call)
{
    if (!pointer)
        return mtr_allocate(bytes, call);
    if (!bytes) {
        mtr_release(pointer, call);
        return NULL;
    }
    const mtr_call stored = call;
    return mtr_reallocate(pointer, bytes, MTR_GRANULE, &stored);
}

static void *allocate_rounding_alignment(size_t alignment, size_t bytes, const mtr_call *call)
{
    if (alignment > SIZE_MAX / 2 + 1) {
        errno = EINVAL;
        return NULL;
    }
    size_t rounded = MTR_GRANULE;
    while (rounded < alignment)
        rounded *= 2;
    return mtr_allocate_aligned(bytes, rounded, call);
}

void *api_malloc(size_t bytes)
{
    return mtr_allocate(bytes, MTR_CALL(MALLOC));
}

void *api_calloc(size_t count, size_t each)
{
    return mtr_allocate(product(count, each), MTR_CALL(CALLOC));
}

void *api_realloc(void *pointer, size_t bytes)
{
    return reallocate(pointer, bytes, MTR_CALL(REALLOC));
}

void *api_reallocarray(void *pointer, size_t count, size_t each)
{
    return reallocate(pointer, product(count, each), MTR_CALL(REALLOCARRAY));
}

void *api_memalign(size_t alignment, size_t bytes)
{
    return allocate_rounding_alignment(alignment, bytes, &MTR_CALL(MEMALIGN));
}

void *api_aligned_alloc(size_t alignment, size_t bytes)
{
    if (__GLIBC_PREREQ(2, 38) && !is_power_of_two(alignment)) {
        errno = EINVAL;
        return NULL;
    }
    return allocate_rounding_alignment(alignment, bytes, &MTR_CALL(ALIGNED_ALLOC));
}

int api_posix_memalign(void **result, size_t alignment, size_t bytes)
{
    if (alignment < sizeof(void *) || !is_power_of_two(alignment))
        return EINVAL;
    void *const block = mtr_allocate_aligned(bytes, alignment, &MTR_CALL(POSIX_MEMALIGN));
    if (!block)
        return ENOMEM;
    *result = block;
    return 0;
}

void *api_valloc(size_t bytes)
{
    return mtr_allocate_aligned(bytes, MTR_PAGE, &MTR_CALL(VALLOC));
}

void *api_pvalloc(size_t bytes)
{
    const size_t whole = bytes > SIZE_MAX - MTR_PAGE ? SIZE_MAX : mtr_round_up(bytes, MTR_PAGE);
    return mtr_allocate_aligned(whole, MTR_PAGE, &MTR_CALL(PVALLOC));
}

void api_free(void *pointer)
{
    mtr_release(pointer, MTR_CALL(FREE));
}

/* The stated size is not trusted: a wrong one would corrupt jemalloc. */
void api_free_sized(void *pointer, size_t bytes)
{
    (void)bytes;
    mtr_release(pointer, MTR_CALL(FREE));
}

void api_free_aligned_sized(void *pointer, size_t alignment, size_t bytes)
{
    (void)alignment, (void)bytes;
    mtr_release(pointer, MTR_CALL(FREE));
}

size_t api_malloc_usable_size(const void *pointer)
{
    return mtr_usable_size(pointer);
}
