/* The calls that allocate or free. One of them is the first frame of every stack. */
#ifndef MTR_ENTRIES_H
#define MTR_ENTRIES_H

#define MTR_ENTRIES(X)                                                 \
    X(MALLOC, "malloc")                                                \
    X(CALLOC, "calloc")                                                \
    X(REALLOC, "realloc")                                              \
    X(REALLOCARRAY, "reallocarray")                                    \
    X(MEMALIGN, "memalign")                                            \
    X(ALIGNED_ALLOC, "aligned_alloc")                                  \
    X(POSIX_MEMALIGN, "posix_memalign")                                \
    X(VALLOC, "valloc")                                                \
    X(PVALLOC, "pvalloc")                                              \
    X(MALLOCX, "mallocx")                                              \
    X(RALLOCX, "rallocx")                                              \
    X(XALLOCX, "xallocx")                                              \
    X(NEW, "_Znwm")                                                    \
    X(NEW_ARRAY, "_Znam")                                              \
    X(NEW_NOTHROW, "_ZnwmRKSt9nothrow_t")                              \
    X(NEW_ARRAY_NOTHROW, "_ZnamRKSt9nothrow_t")                        \
    X(NEW_ALIGNED, "_ZnwmSt11align_val_t")                             \
    X(NEW_ARRAY_ALIGNED, "_ZnamSt11align_val_t")                       \
    X(NEW_ALIGNED_NOTHROW, "_ZnwmSt11align_val_tRKSt9nothrow_t")       \
    X(NEW_ARRAY_ALIGNED_NOTHROW, "_ZnamSt11align_val_tRKSt9nothrow_t") \
    X(FREE, "free")                                                    \
    X(DALLOCX, "dallocx")                                              \
    X(DELETE, "_ZdlPv")                                                \
    X(DELETE_ARRAY, "_ZdaPv")

#define MTR_ENTRY_CONSTANT(id, symbol) MTR_ENTRY_##id,
typedef enum mtr_entry {
    MTR_ENTRIES(MTR_ENTRY_CONSTANT) MTR_ENTRY_COUNT
} mtr_entry;

#endif
