/* A stand-in for <metro.h>, so that one source runs on the peers too: on Boehm's collector with
 * STAND_IN_BOEHM, and otherwise on malloc.
 *
 * A handle is a plain pointer, an array is a C array, and a scope is nothing. So a peer pays for
 * none of Metro's rules. Nor does it zero bytes or values, which the workloads write in full. */
#ifndef BENCH_STAND_IN_METRO_H
#define BENCH_STAND_IN_METRO_H

#include <metro/stats.h>

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#ifdef STAND_IN_BOEHM
#define GC_THREADS
#define GC_NO_PTHREAD_SIGMASK /* which would bring in the names of <unistd.h> */
#include <gc.h>

#define metro_collect GC_gcollect

static inline void *stand_in_raw(size_t size)
{
    return GC_MALLOC_ATOMIC(size);
}

static inline void *stand_in_zeroed(size_t size, bool has_handles)
{
    if (has_handles)
        return GC_MALLOC(size);
    void *const object = stand_in_raw(size);
    return object ? memset(object, 0, size) : NULL;
}
#else
#define STAND_IN_FREES
#define metro_collect() ((void)0)

static inline void *stand_in_raw(size_t size)
{
    return malloc(size);
}

/* Not calloc: the compiler drops those of these stores that the program repeats. */
static inline void *stand_in_zeroed(size_t size, bool has_handles)
{
    (void)has_handles;
    void *const object = malloc(size);
    return object ? memset(object, 0, size) : NULL;
}
#endif

#define STAND_IN_FIRST(first, ...) first

#define METRO_HANDLE(T) __typeof__(__typeof__(T) *)
#define METRO_TYPE STAND_IN_TYPE
#define STAND_IN_TYPE(T, ...)                               \
    enum {                                                  \
        stand_in_has_handles_##T = sizeof #__VA_ARGS__ > 1, \
    }

#define METRO_SCOPE _Static_assert(1, "takes the semicolon")
#define metro_keep(...) __extension__({ STAND_IN_FIRST(__VA_ARGS__, 0); })
#define metro_return(p) return (p)
#define metro_get(h) (h)
#define metro_set(h, p) ((void)((h) = (__typeof__(h))(p)))

#define metro_new(T) ((T *)stand_in_zeroed(sizeof(T), stand_in_has_handles_##T))
#define metro_new_bytes stand_in_raw

/* Only the fixed part is zeroed for malloc, so the flexible one must hold no handles. */
#ifdef STAND_IN_BOEHM
#define metro_new_flex(T, member, count)                                               \
    ((T *)stand_in_zeroed(offsetof(T, member) + sizeof(((T *)0)->member[0]) * (count), \
                          stand_in_has_handles_##T))
#else
#define metro_new_flex(T, member, count) \
    ((T *)stand_in_flex(sizeof(T), offsetof(T, member) + sizeof(((T *)0)->member[0]) * (count)))

static inline void *stand_in_flex(size_t fixed_size, size_t size)
{
    void *const object = malloc(size);
    return object ? memset(object, 0, fixed_size) : NULL;
}
#endif

/* The workloads' roots are static, and Boehm scans static data. */
#define metro_root_add(address) ((void)(address), 0)

#define STAND_IN_ARRAY(A, E, has_handles)        \
    typedef struct A {                           \
        size_t length;                           \
        E elements[];                            \
    } A;                                         \
    enum {                                       \
        stand_in_has_handles_##A = (has_handles) \
    }
#define METRO_VALUE_ARRAY(A, E) STAND_IN_ARRAY(A, E, false)
#define METRO_HANDLE_ARRAY(A, T) STAND_IN_ARRAY(A, METRO_HANDLE(T), true)

static inline void *stand_in_array(size_t length, size_t element_size, bool has_handles)
{
    const size_t size = sizeof length + length * element_size;
    size_t *const array = has_handles ? stand_in_zeroed(size, true) : stand_in_raw(size);
    if (array)
        *array = length;
    return array;
}

#define metro_new_array(A, length) \
    ((A *)stand_in_array((length), sizeof(((A *)0)->elements[0]), stand_in_has_handles_##A))
#define metro_array_length(a) ((a)->length)
#define metro_array_get(a, i) ((a)->elements[i])
#define metro_array_set(a, i, p) metro_set((a)->elements[i], p)
#define metro_array_chunk(a, i, count) (*(count) = (a)->length - (i), &(a)->elements[i])

/* The runner sizes Boehm's heap through the environment, as it does Metro's. */
typedef struct metro_config {
    uint64_t heap_limit;
} metro_config;

static inline int metro_init(const metro_config *config)
{
    return config && config->heap_limit ? -1 : 0;
}

static inline void metro_stats(struct metro_stats *stats, size_t size)
{
    memset(stats, 0, size);
}

#endif
