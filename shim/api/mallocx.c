/* jemalloc's own interface, for programs that link it. Of the flags, only the alignment matters:
 * every block is zeroed, and arenas and thread caches are the shim's to choose. A block's real size
 * is the size asked for, so nallocx, sallocx and malloc_usable_size agree. */
#include "api/allocator.h"

void *api_mallocx(size_t bytes, int flags) MTR_PUBLIC("mallocx");
void *api_rallocx(void *pointer, size_t bytes, int flags) MTR_PUBLIC("rallocx");
size_t api_xallocx(void *pointer, size_t bytes, size_t extra, int flags) MTR_PUBLIC("xallocx");
size_t api_sallocx(const void *pointer, int flags) MTR_PUBLIC("sallocx");
size_t api_nallocx(size_t bytes, int flags) MTR_PUBLIC("nallocx");
void api_dallocx(void *pointer, int flags) MTR_PUBLIC("dallocx");
void api_sdallocx(void *pointer, size_t bytes, int flags) MTR_PUBLIC("sdallocx");
int api_mallctl(const char *name, void *old, size_t *old_bytes, void *fresh, size_t fresh_bytes)
    MTR_PUBLIC("mallctl");
int api_mallctlnametomib(const char *name, size_t *mib, size_t *mib_length)
    MTR_PUBLIC("mallctlnametomib");
int api_mallctlbymib(const size_t *mib, size_t mib_length, void *old, size_t *old_bytes,
                     void *fresh, size_t fresh_bytes) MTR_PUBLIC("mallctlbymib");
void api_malloc_stats_print(void (*print)(void *, const char *), void *context, const char *options)
    MTR_PUBLIC("malloc_stats_print");

static size_t alignment_of(int flags)
{
    return (size_t)1 << (flags & MTR_MALLOCX_LG_ALIGN_MASK);
}

void *api_mallocx(size_t bytes, int flags)
{
    if (alignment_of(flags) <= MTR_GRANULE)
        return mtr_allocate(bytes, MTR_CALL(MALLOCX));
    return mtr_allocate_aligned(bytes, alignment_of(flags), &MTR_CALL(MALLOCX));
}

void *api_rallocx(void *pointer, size_t bytes, int flags)
{
    return mtr_reallocate(pointer, bytes, alignment_of(flags), &MTR_CALL(RALLOCX));
}

size_t api_xallocx(void *pointer, size_t bytes, size_t extra, int flags)
{
    (void)flags;
    const mtr_call call = MTR_CALL(XALLOCX);
    const size_t most = extra > SIZE_MAX - bytes ? SIZE_MAX : bytes + extra;
    const size_t size = mtr_resize_in_place(pointer, most, &call);
    return size >= bytes || !extra ? size : mtr_resize_in_place(pointer, bytes, &call);
}

size_t api_sallocx(const void *pointer, int flags)
{
    (void)flags;
    return mtr_usable_size(pointer);
}

size_t api_nallocx(size_t bytes, int flags)
{
    mtr_heap_start();
    return bytes && mtr_je_nallocx(bytes, flags & MTR_MALLOCX_LG_ALIGN_MASK) ? bytes : 0;
}

void api_dallocx(void *pointer, int flags)
{
    (void)flags;
    mtr_release(pointer, MTR_CALL(DALLOCX));
}

void api_sdallocx(void *pointer, size_t bytes, int flags)
{
    (void)bytes, (void)flags;
    mtr_release(pointer, MTR_CALL(DALLOCX));
}

int api_mallctl(const char *name, void *old, size_t *old_bytes, void *fresh, size_t fresh_bytes)
{
    mtr_heap_start();
    return mtr_je_mallctl(name, old, old_bytes, fresh, fresh_bytes);
}

int api_mallctlnametomib(const char *name, size_t *mib, size_t *mib_length)
{
    mtr_heap_start();
    return mtr_je_mallctlnametomib(name, mib, mib_length);
}

int api_mallctlbymib(const size_t *mib, size_t mib_length, void *old, size_t *old_bytes,
                     void *fresh, size_t fresh_bytes)
{
    mtr_heap_start();
    return mtr_je_mallctlbymib(mib, mib_length, old, old_bytes, fresh, fresh_bytes);
}

void api_malloc_stats_print(void (*print)(void *, const char *), void *context, const char *options)
{
    mtr_heap_start();
    mtr_je_malloc_stats_print(print, context, options);
}
