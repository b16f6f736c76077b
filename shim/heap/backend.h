/* A private copy of jemalloc, linked in under other names, whose every page comes from the heap
 * zone. A program that links jemalloc itself keeps its own copy, which then lies idle. */
#ifndef MTR_SHIM_BACKEND_H
#define MTR_SHIM_BACKEND_H

#include "base/compiler.h"

#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

/* The flags of the mallocx family. */
#define MTR_MALLOCX_LG_ALIGN_MASK 0x3f

MTR_INTERNAL void *mtr_je_malloc(size_t size);
MTR_INTERNAL void *mtr_je_mallocx(size_t size, int flags);
MTR_INTERNAL size_t mtr_je_xallocx(void *slot, size_t size, size_t extra, int flags);
MTR_INTERNAL size_t mtr_je_nallocx(size_t size, int flags);
MTR_INTERNAL size_t mtr_je_sallocx(const void *slot, int flags);
MTR_INTERNAL void mtr_je_dallocx(void *slot, int flags);
MTR_INTERNAL void mtr_je_sdallocx(void *slot, size_t size, int flags);
MTR_INTERNAL int mtr_je_mallctl(const char *name, void *old, size_t *old_bytes, void *fresh,
                                size_t fresh_bytes);
MTR_INTERNAL int mtr_je_mallctlnametomib(const char *name, size_t *mib, size_t *mib_length);
MTR_INTERNAL int mtr_je_mallctlbymib(const size_t *mib, size_t mib_length, void *old,
                                     size_t *old_bytes, void *fresh, size_t fresh_bytes);
MTR_INTERNAL void mtr_je_malloc_stats_print(void (*print)(void *, const char *), void *context,
                                            const char *options);

/* jemalloc calls these in place of the system's. */
extern MTR_INTERNAL const char *mtr_je_malloc_conf;
void *mtr_backend_mmap(void *address, size_t bytes, int protection, int flags, int fd,
                       off_t offset);
int mtr_backend_munmap(void *address, size_t bytes);
int mtr_backend_madvise(void *address, size_t bytes, int advice);
void *mtr_backend_sbrk(intptr_t increment);
char *mtr_backend_getenv(const char *name);

#endif
