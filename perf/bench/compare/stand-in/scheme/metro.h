/* The stand-in, extended to run the Scheme interpreter on Boehm's collector. The interpreter asks
 * for an object's type and size, so here a header word comes before each object.
 *
 * The benchmarks have a few lasting entries in weak maps, and drop no open file. So a weak map is a
 * list that keeps its keys alive, and finalizers never run. */
#ifndef BENCH_STAND_IN_SCHEME_METRO_H
#define BENCH_STAND_IN_SCHEME_METRO_H

#define STAND_IN_BOEHM
#include "../metro.h"

typedef struct metro_type {
    const char *name;
} metro_type;

/* The types lie in one section, and a header has the offset of its own. */
typedef struct stand_in_header {
    uint32_t type;
    uint32_t size;
} stand_in_header;

/* NOLINTNEXTLINE(bugprone-reserved-identifier): the linker's name */
extern const char __start_stand_in_types[];
extern char end[]; /* of static data, which is under the heap */

#undef METRO_TYPE
#define METRO_TYPE(T, ...)                                                                      \
    __attribute__((weak, section("stand_in_types"))) const metro_type stand_in_type_##T = {#T}; \
    STAND_IN_TYPE(T, __VA_ARGS__)
METRO_TYPE(bytes);

#define STAND_IN_NUMBER(T) ((uint32_t)((const char *)&stand_in_type_##T - __start_stand_in_types))

static inline void *stand_in_typed(uint32_t type, size_t size, bool has_handles)
{
    stand_in_header *const header =
        size > UINT32_MAX ? NULL : stand_in_zeroed(sizeof *header + size, has_handles);
    if (!header)
        return NULL;
    *header = (stand_in_header){type, (uint32_t)size};
    return header + 1;
}

#define STAND_IN_NEW(T, size) stand_in_typed(STAND_IN_NUMBER(T), (size), stand_in_has_handles_##T)
#undef metro_new
#define metro_new(T) ((T *)STAND_IN_NEW(T, sizeof(T)))
#undef metro_new_flex
#define metro_new_flex(T, member, count) \
    ((T *)STAND_IN_NEW(T, offsetof(T, member) + sizeof(((T *)0)->member[0]) * (count)))
#undef metro_new_bytes
#define metro_new_bytes(size) STAND_IN_NEW(bytes, size)

#define METRO_ANY METRO_HANDLE(void)
#define METRO_INT_MAX INT64_C(0x1fffffffffffffff)
#define METRO_INT_MIN (-METRO_INT_MAX - 1)
#define STAND_IN_INT_BIT ((uintptr_t)1 << 62)
#define metro_from_int(n) ((void *)((uintptr_t)(n) % STAND_IN_INT_BIT | STAND_IN_INT_BIT))
#define metro_is_int(p) ((bool)((uintptr_t)(p)&STAND_IN_INT_BIT))
#define metro_to_int(p) ((int64_t)((uintptr_t)(p) << 2) >> 2)

static inline bool stand_in_is_object(const void *p)
{
    return (uintptr_t)p - (uintptr_t)end < STAND_IN_INT_BIT - (uintptr_t)end;
}

static inline void *stand_in_cast(uint32_t type, const void *p)
{
    return stand_in_is_object(p) && ((const stand_in_header *)p)[-1].type == type ? (void *)p
                                                                                  : NULL;
}

#define metro_cast(T, p) ((T *)stand_in_cast(STAND_IN_NUMBER(T), (p)))
#define metro_object_type(p) \
    ((const metro_type *)(__start_stand_in_types + ((const stand_in_header *)(p))[-1].type))
#define metro_object_size(p) ((size_t)((const stand_in_header *)(p))[-1].size)
#define metro_flex_length(p, member) \
    ((metro_object_size(p) - offsetof(__typeof__(*(p)), member)) / sizeof(*(p)->member))

void *metro_clone(const void *p);
uint32_t metro_hash(const void *p);
uint64_t metro_now(void);

#define metro_peek metro_get
#define metro_copy_handles(to, from, count) memmove((to), (from), (count) * sizeof(void *))
#define metro_exchange(h, p)                    \
    __extension__({                             \
        __typeof__(h) const stand_in_old = (h); \
        (h) = (p);                              \
        stand_in_old;                           \
    })
#define metro_root_add_struct(T, p) metro_root_add(p)
#define metro_root_add_array(handles, count) metro_root_add(handles)

#define METRO_MAX_HELD SIZE_MAX
#define METRO_BORROW METRO_SCOPE
#define METRO_LOCAL(T, name, p) T *name = (p)
#define metro_aim(name, p) ((name) = (p))
typedef int metro_scope;
#define metro_scope_open() 0
#define metro_scope_close(scope) ((void)(scope))
#define metro_scope_resume metro_scope_close
#define metro_scope_keep_after(kept, objects, count) ((void)0)

#define METRO_WEAK(T) GC_hidden_pointer
#define metro_weak_get(w) ((w) ? GC_REVEAL_POINTER(w) : NULL)
#define metro_weak_set(w, p) stand_in_weak_set(&(w), (p))
int stand_in_weak_set(GC_hidden_pointer *weak, const void *p);

typedef struct metro_weak_map metro_weak_map;
metro_weak_map *metro_weak_map_new(void);
void *metro_weak_map_get(const metro_weak_map *map, const void *key);
int metro_weak_map_set(metro_weak_map *map, void *key, void *content);
bool metro_weak_map_next(const metro_weak_map *map, uint64_t *cursor, void **key, void **content);

typedef struct metro_finalizer metro_finalizer;
#define metro_finalizer_add(object, run, data) ((void)(run), metro_new_bytes(0))
#define metro_finalizer_cancel(finalizer) true
#define metro_finalizers_run(most) ((void)0)

#endif
