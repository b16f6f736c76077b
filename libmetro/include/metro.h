/* Metro: a precise, real-time garbage collector for C.
 *
 * The rules:
 *   1. A pointer from metro_new or metro_get is *held* by the current scope. While it is held, it
 *      is a plain C pointer: its object stays alive and in place, and any thread may use it.
 *   2. To refer to an object for longer, store it in a handle with metro_set.
 *   3. A handle is either a field named in METRO_TYPE, or a root given to metro_root_add.
 *
 * Calls are thread-safe unless they say otherwise, and none may be made from a signal handler.
 * Macros evaluate each argument once, and nest. Names that end in an underscore are not for
 * programs to use.
 *
 * All of it works in C++11 and later, where an exception closes scopes and borrows. No constructor
 * or destructor runs in the heap, and objects move as bytes. METRO_TYPE goes at namespace scope.
 */
#ifndef METRO_H
#define METRO_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Up to metro/cplusplus.h, this is C. */
#if defined(__cplusplus) && defined(__GNUC__)
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wold-style-cast"
#pragma GCC diagnostic ignored "-Wshadow"
#pragma GCC diagnostic ignored "-Wzero-as-null-pointer-constant"
#endif

#include <metro/functions.h>
#include <metro/inspect.h>
#include <metro/stats.h>

#ifdef __GNUC__
#include <metro/describe.h>
#include <metro/inline.h>
#endif

/* ---- Handles and types ---------------------------------------------------------------------- */

/* A one-word reference to a T, null when zero. It cannot be dereferenced or assigned. Never copy a
 * struct that has one, nor memcpy or memset it: gcc refuses the assignment, but clang does not see
 * handles that are in an array. Each use of this macro is a type
 * of its own, so use a typedef to pass handles by address. */
#define METRO_HANDLE(T)             \
    union {                         \
        metro_handle metro_handle_; \
        __typeof__(T) *metro_type_; \
        const char metro_no_copy_;  \
    }

/* METRO_TYPE(T, fields...); describes typedef T to the collector, and may stand in a header. Name
 * every field that holds handles, up to 64: a handle, an array of them in one or two dimensions, a
 * flexible array of them, or a nested member such as a.b that is one of these. */
#define METRO_TYPE(...) METRO_DESCRIBE_(__VA_ARGS__)

/* The `const metro_type *` that METRO_TYPE made for T. Compare two with metro_type_equal. */
#define metro_type_of(T) (&metro_type_of_##T##_)

/* A type made at run time, for metro_alloc and metro_alloc_flex. The name and the fields are
 * copied, and it lasts as long as the process. The fields are in order, and do not overlap; only
 * the last may be METRO_FLEXIBLE; there are at most METRO_MAX_FIELDS. NULL with EINVAL or ENOMEM.
 */
METRO_API_ const metro_type *metro_type_create(const char *name, size_t size, size_t alignment,
                                               const metro_field *fields, size_t field_count);

/* ---- Scopes --------------------------------------------------------------------------------- */

/* METRO_SCOPE; opens a scope that lasts to the closing brace, one to a block. It is the current
 * scope of called functions too, until they open their own. What a thread gets outside any scope is
 * held until it exits, and `check` stops an allocation there. A thread that holds more than
 * METRO_MAX_HELD pointers aborts with a message. */
#define METRO_SCOPE METRO_SCOPE_(__COUNTER__)

/* metro_keep(p, ...) lets go of all that the current scope holds but these, and returns the first.
 * A loop uses it to stay in constant space. */
#define metro_keep(...)                                                     \
    ((METRO_POINTER_TYPE_(METRO_FIRST_(__VA_ARGS__, 0)))metro_inline_keep_( \
        (const void *const[]){__VA_ARGS__},                                 \
        sizeof((const void *const[]){__VA_ARGS__}) / sizeof(const void *)))

/* Returns p from this function, held by the caller's scope, from any depth of nested scopes. */
#define metro_return(p) \
    return (METRO_POINTER_TYPE_(p))metro_inline_return_(metro_frame_, metro_borrowing_, (p))

/* Holds p in the current scope, and returns it. p is peeked, or is held by any thread until this
 * call returns. */
#define metro_hold(p) ((METRO_POINTER_TYPE_(p))metro_inline_hold_(p))

/* METRO_LOCAL(T, name, p); declares `T *name`, held by this function's scope, and aims it at p.
 * From here on, metro_keep in that scope lets go only of what comes later. */
#define METRO_LOCAL(T, name, p) METRO_LOCAL_(T, name, p)

/* Aims a METRO_LOCAL at p, from any depth of nested scopes, and returns it. It lets go of the old
 * object, and of all else that evaluating p came to hold, so the scope does not grow. */
#define metro_aim(name, p) ((name) = METRO_AIM_(__COUNTER__, name, p))

/* ---- Pins -----------------------------------------------------------------------------------
 * A pinned object counts as held, by no scope or thread, until it is unpinned as often as it was
 * pinned: for asynchronous I/O, and for a callback's user data. Both return 0, or -1 with errno. */

/* `object` is held. Fails with ENOMEM, or EOVERFLOW past 16 million pins on one page. */
METRO_API_ int metro_pin(const void *object);

/* Fails with ENOENT if it is not pinned. */
METRO_API_ int metro_unpin(const void *object);

/* ---- Fibers ---------------------------------------------------------------------------------
 * A fiber here is only a stack of scopes, to go with a stack of the program's own. What it holds
 * stays held while no thread is on it. */

/* Room for `max_held` pointers, or for 65,000 if that is 0; only what is used takes memory. NULL
 * with ENOMEM, or with EINVAL past METRO_MAX_HELD. */
METRO_API_ metro_fiber *metro_fiber_create(size_t max_held);

/* Puts this thread on `fiber`, or with NULL on its own scopes, and returns the one that it was on.
 * Call it with each switch of stacks, outside any borrow. No other thread may be on that fiber. */
METRO_API_ metro_fiber *metro_fiber_switch(metro_fiber *fiber);

/* Lets go of all that it holds. No thread may be on it. NULL is ignored. */
METRO_API_ void metro_fiber_destroy(metro_fiber *fiber);

/* ---- Allocation -----------------------------------------------------------------------------
 * New memory is zeroed and held by the current scope. The result is NULL, with errno ENOMEM, when
 * it does not fit; or NULL with metro_init's errno, when first use could not start the heap. */

/* A T, aligned for T. */
#define metro_new(T) ((T *)metro_inline_new_(metro_type_of(T), sizeof(T), _Alignof(T)))

/* A T with room for `count` elements in its flexible array `member`. */
#define metro_new_flex(T, member, count)                                                   \
    ((T *)metro_inline_new_flex_(metro_type_of(T), sizeof(T), _Alignof(T),                 \
                                 offsetof(T, member) +                                     \
                                     METRO_REQUIRE_(METRO_IS_FLEXIBLE_(((T *)0)->member),  \
                                                    "the member is not a flexible array"), \
                                 sizeof(((T *)0)->member[0]), (count)))

/* `size` contiguous bytes, aligned as by malloc, in which the collector looks for nothing. */
#define metro_new_bytes(size) metro_inline_new_bytes_(size)

/* A new object with the type, size and contents of the one that p points to the start of. NULL with
 * EINVAL for anything else, and for an array, a weak map or a finalizer. */
#define metro_clone(p) ((METRO_POINTER_TYPE_(p))metro_object_clone(p))

/* ---- Reading and writing handles ------------------------------------------------------------ */

/* The object of handle h, held by the current scope, or NULL. */
#define metro_get(h) ((METRO_TARGET_(h))metro_inline_get_(&(h).metro_handle_))

/* Stores p in handle h. p is NULL, or points to or into a held or peeked object. */
#define metro_set(h, p) metro_inline_set_(&(h).metro_handle_, METRO_CHECKED_((h).metro_type_, p))

/* metro_set, and the metro_get of what it replaced, as one atomic step. */
#define metro_exchange(h, p)                                     \
    ((METRO_TARGET_(h))metro_handle_exchange(&(h).metro_handle_, \
                                             METRO_CHECKED_((h).metro_type_, p)))

/* Stores `desired` in h if h has `expected`, atomically, and says whether it did. Both are held or
 * NULL. Since a held object is never reused, there is no ABA problem. */
#define metro_compare_and_swap(h, expected, desired)                                             \
    metro_handle_compare_and_swap(&(h).metro_handle_, METRO_CHECKED_((h).metro_type_, expected), \
                                  METRO_CHECKED_((h).metro_type_, desired))

/* *to = *from, for a T that has handles. It leaves out a flexible member. */
#define metro_copy(T, to, from) \
    metro_object_copy(metro_type_of(T), METRO_CHECKED_((T *)0, to), METRO_CHECKED_((T *)0, from))

/* memmove, for `count` adjacent handles. */
#define metro_copy_handles(to, from, count) \
    metro_handle_copy(&(to)->metro_handle_, &METRO_SAME_HANDLES_(to, from)->metro_handle_, (count))

/* METRO_BORROW; allows metro_peek to the closing brace. The collector cannot advance past a
 * borrow, so keep it to microseconds, and neither allocate nor block in it. Borrows nest. */
#define METRO_BORROW METRO_BORROW_(__COUNTER__)

/* The object of handle h, or NULL, valid in this thread until the borrow ends. */
#define metro_peek(h)                                                              \
    ((METRO_TARGET_(h))metro_inline_peek_in_(&(h).metro_handle_, metro_borrowing_, \
                                             metro_peek_limit_))

/* ---- Values of any type ---------------------------------------------------------------------
 * Wherever a held pointer may go, so may an integer from metro_from_int, or a pointer to data
 * outside the heap. The collector neither reads nor frees such data, so it has no handles but
 * roots. */

/* A handle to anything. */
#define METRO_ANY METRO_HANDLE(void)

#define METRO_INT_MIN (-METRO_INT_MAX - 1)
#define METRO_INT_MAX INT64_C(0x1fffffffffffffff)

/* An integer as a pointer, which is never NULL; whether p is one; and its value. One that is out of
 * range aborts with a message. */
#ifdef __GNUC__
#define metro_from_int(value) metro_inline_from_int_(value)
#define metro_is_int(p) metro_inline_is_int_(p)
#define metro_to_int(p) metro_inline_to_int_(p)
#endif

/* p as a `T *` if it points to the start of a T in the heap, or else NULL. */
#define metro_cast(T, p) ((T *)metro_inline_cast_(metro_type_of(T), (p)))

/* The type of the object that p points into, or NULL if that is not in the heap. */
METRO_API_ const metro_type *metro_object_type(const void *p);

/* The bytes that were asked for it, or 0 if it is not in the heap. */
METRO_API_ size_t metro_object_size(const void *p);

/* The count that was given to metro_new_flex for p. */
#define metro_flex_length(p, member) \
    metro_object_length((p), offsetof(__typeof__(*(p)), member), sizeof(*(p)->member))

/* 30 well-mixed bits that stay the same for an object as it moves. Any other value has one
 * hash in one process. Hashing objects of more than METRO_MAX_HASHED_TYPES types aborts with a
 * message. */
METRO_API_ uint32_t metro_hash(const void *p);

/* ---- Roots ----------------------------------------------------------------------------------
 * Both calls take the address of a handle and constant time, and return 0, or -1 with errno. No
 * other thread may use that handle during the call. */

/* Makes a handle outside the heap a root. It is null or an integer: store objects in it afterwards.
 * One that is still held is accepted too, but `check` stops at the metro_set that put it there.
 * Fails with ENOMEM, with EEXIST if it is a root, and with EINVAL if it is no such handle. */
METRO_API_ int metro_root_add(void *handle);

/* Ends a root and makes it null. Its memory may be freed at once. Fails with ENOENT if it is not
 * a root, which under `check` stops the program. */
METRO_API_ int metro_root_remove(void *handle);

#ifdef __GNUC__
#define metro_root_add(address) metro_root_add(METRO_HANDLE_ADDRESS_(address))
#define metro_root_remove(address) metro_root_remove(METRO_HANDLE_ADDRESS_(address))
#endif

/* The same for `count` adjacent handles, and for each handle of the T at p, which is static or from
 * malloc. A failure changes none of them. */
#define metro_root_add_array(handles, count) \
    metro_root_add_range(METRO_HANDLE_ADDRESS_(handles), (count))
#define metro_root_remove_array(handles, count) \
    metro_root_remove_range(METRO_HANDLE_ADDRESS_(handles), (count))
#define metro_root_add_struct(T, p) \
    metro_root_add_typed(METRO_CHECKED_((T *)0, p), metro_type_of(T))
#define metro_root_remove_struct(T, p) \
    metro_root_remove_typed(METRO_CHECKED_((T *)0, p), metro_type_of(T))

/* ---- Weak handles and maps ------------------------------------------------------------------
 * When an object can be reached only weakly, its weak handles become null and its entries go, all
 * at one moment, and before its finalizers are queued. A weak handle that only objects awaiting
 * finalization can reach may still lead to another of those. */

/* A handle that does not keep its T alive. Name it in METRO_TYPE, or make it a root, like any
 * other. */
#define METRO_WEAK(T) METRO_WEAK_(T)

/* metro_get, for a weak handle. A read during a cycle keeps the object through that cycle. */
#define metro_weak_get(w) \
    ((METRO_POINTER_TYPE_((w).metro_weak_type_))metro_weak_handle_get(&(w).metro_handle_))

/* Whether it is null, without keeping the object. */
#define metro_weak_is_null(w) \
    ((void)sizeof((w).metro_weak_type_), metro_weak_handle_is_null(&(w).metro_handle_))

/* metro_set, for a weak handle. It allocates, so it returns 0, or -1 with ENOMEM. */
#define metro_weak_set(w, p) \
    metro_weak_handle_set(&(w).metro_handle_, METRO_CHECKED_((w).metro_weak_type_, p))

/* A map by identity, which is an object like any other. An entry keeps its value alive only while
 * something else keeps its key alive. No call's time grows with the map. Threads may read one
 * together, but while one changes it, no other may use it. */
METRO_API_ metro_weak_map *metro_weak_map_new(void);

/* The key's value, held, or NULL. */
METRO_API_ void *metro_weak_map_get(const metro_weak_map *map, const void *key);

/* A NULL value removes the entry. Returns 0, or -1 with ENOMEM, or with EINVAL for a NULL key. */
METRO_API_ int metro_weak_map_set(metro_weak_map *map, const void *key, const void *value);

/* Gives the next entry, held, or returns false. *cursor starts as 0. The map may change between
 * calls: an entry that stays in it is given once. The time grows with the dead entries passed. */
METRO_API_ bool metro_weak_map_next(const metro_weak_map *map, uint64_t *cursor, void **key,
                                    void **value);

/* ---- Finalizers -----------------------------------------------------------------------------
 * The collector queues the finalizers of objects that have become unreachable, those in cycles too,
 * and runs none. There is no order among them. An object and all that it points to are intact for
 * its finalizer, which may store it somewhere, or add a new finalizer. */

/* Arranges one call of run(object, data). `object` is held and in the heap; `data` is not traced.
 * The result is a new object, needed only to cancel; or NULL with ENOMEM or EINVAL. */
METRO_API_ metro_finalizer *metro_finalizer_add(const void *object, metro_finalize *run,
                                                void *data);

/* True if this stopped it from running: false if it has begun, or was cancelled before. */
METRO_API_ bool metro_finalizer_cancel(metro_finalizer *finalizer);

/* Takes up to `most` finalizers from the queue, and returns how many it took. Each that is not
 * cancelled runs in this thread, in a scope of its own. Exit and metro_shutdown run none. */
METRO_API_ size_t metro_finalizers_run(size_t most);

/* A descriptor that polls as readable while the queue is not empty, or -1 with errno. Do not read
 * or close it: metro_finalizers_run resets it, and metro_shutdown closes it. */
METRO_API_ int metro_finalizers_fd(void);

/* ---- Arrays ---------------------------------------------------------------------------------
 * An array has a fixed length and is made of chunks of up to 16 KiB, so it needs no contiguous
 * memory. It is an object like any other. An index out of range aborts with a message. */

/* METRO_VALUE_ARRAY(A, E); defines A, an array of values of type E. An E has no handle or const
 * member, and is at most METRO_MAX_ELEMENT bytes. */
#define METRO_VALUE_ARRAY(A, E) METRO_VALUE_ARRAY_(A, E)

/* METRO_HANDLE_ARRAY(A, T); defines A, an array of handles to T. */
#define METRO_HANDLE_ARRAY(A, T) METRO_HANDLE_ARRAY_(A, T)

/* An A of `length` zeroed elements, as metro_new gives it. */
#define metro_new_array(A, length)                                         \
    ((A *)metro_array_alloc((length), sizeof(*((A *)0)->metro_chunk_),     \
                            _Alignof(__typeof__(*((A *)0)->metro_chunk_)), \
                            metro_is_handles_##A##_))

/* The number of elements. */
#define metro_array_length(a) metro_array_count(&(a)->metro_array_)

/* Element i of a value array. */
#define metro_array_load(a, i)                                                             \
    (((__typeof__((a)->metro_box_))metro_array_read(&(a)->metro_array_, (i),               \
                                                    (__typeof__(*(a)->metro_box_)[1]){0})) \
         ->metro_value_)

/* metro_array_store(a, i, value) writes element i of a value array. */
#define metro_array_store(a, i, ...) METRO_ARRAY_STORE_(__COUNTER__, a, i, (__VA_ARGS__))

/* metro_get and metro_set, on element i of a handle array. */
#define metro_array_get(a, i) \
    ((METRO_TARGET_(*(a)->metro_chunk_))metro_array_handle_get(&(a)->metro_array_, (i)))
#define metro_array_set(a, i, p)                    \
    metro_array_handle_set(&(a)->metro_array_, (i), \
                           METRO_CHECKED_((a)->metro_chunk_->metro_type_, p))

/* A pointer to element i, whose chunk the current scope then holds. *count, a size_t, becomes the
 * number of contiguous elements from there, at least one. The elements of a handle array are
 * handles. */
#define metro_array_chunk(a, i, count) \
    ((__typeof__(&*(a)->metro_chunk_))metro_array_span(&(a)->metro_array_, (i), (count)))

/* memmove, from element j of one array to element i of another of its type, or of itself. */
#define metro_array_copy(to, i, from, j, count)                                              \
    metro_array_move(&(to)->metro_array_, (i), &METRO_CHECKED_(to, from)->metro_array_, (j), \
                     (count))

/* p as an `A *` if it is an array with elements of that size and kind, or else NULL. */
#define metro_cast_array(A, p) \
    ((A *)metro_array_cast((p), sizeof(*((A *)0)->metro_chunk_), metro_is_handles_##A##_))

/* ---- The heap ------------------------------------------------------------------------------- */

typedef enum metro_schedule {
    METRO_SCHEDULE_DEFAULT,
    METRO_SCHEDULE_TIME,         /* the collector thread, in timed quanta */
    METRO_SCHEDULE_CONCURRENT,   /* the collector thread, flat out during a cycle */
    METRO_SCHEDULE_WORK,         /* the allocating thread, work_traced for each work_allocated */
    METRO_SCHEDULE_PROPORTIONAL, /* the allocating thread, more as the heap fills */
} metro_schedule;

typedef enum metro_pressure {
    METRO_PRESSURE_DEFAULT,
    METRO_PRESSURE_ADAPT, /* short of memory, give up utilization; NULL means it cannot fit */
    METRO_PRESSURE_FAIL,  /* short of memory, return NULL and never wait */
} metro_pressure;

/* CPU n as a value of collector_cpu. Only CPU 0 needs it, since zero means the default. */
#define METRO_CPU(n) (0x10000 | (n))

/* A zero field means the default, so start from {0} or use designated initializers. The METRO_CONF
 * environment variable overrides these, by the same names. */
typedef struct metro_config {
    uint64_t heap_limit;        /* resident bytes, tables included; default: none */
    metro_schedule schedule;    /* default: time */
    metro_pressure pressure;    /* default: adapt */
    double utilization;         /* the program's share of every window; default: 0.7 */
    uint64_t window;            /* nanoseconds; default: ten quanta */
    uint64_t quantum;           /* the collector's longest run, in nanoseconds; default: 100 us */
    int32_t collector_cpu;      /* METRO_CPU(n); default: any */
    int32_t collector_priority; /* SCHED_FIFO, 1 to 99; default: not real-time */
    bool prefault;              /* touch the whole heap at start; needs heap_limit */
    bool lock;                  /* mlock the whole heap at start; needs heap_limit */
    bool stress;                /* collect without rest, and move all that may be moved */
    bool check;                 /* stop at a mistake in the use of this header, and name it */
    bool huge_pages;            /* prefault, in transparent huge pages */
    bool reserved_flags_[3];
    uint64_t realtime_reserve;    /* bytes kept for real-time threads; default: heap_limit / 16 */
    uint64_t max_live;            /* declared: the most bytes that are reachable at once */
    uint64_t max_allocation_rate; /* declared: bytes a second, over the length of a cycle */
    uint64_t max_cycle_time;      /* declared: nanoseconds of collector work in a cycle */
    uint64_t work_traced;         /* bytes; default: 120 KiB */
    uint64_t work_allocated;      /* bytes, fewer than work_traced; default: 40 KiB */
    double live_fraction;         /* makes `proportional` use the fixed rule; default: M/F */
    const char *trace;            /* a file for metro-prof, with %p for the pid; default: none */
    uint64_t reserved_[17];       /* later options go here, so the size never changes */
} metro_config;

/* Starts the heap. Optional: the first allocation starts it with the defaults. Returns 0, or -1
 * with a message on stderr and errno: EINVAL for a bad option, EBUSY for a config when the heap is
 * already running, or the system's reason. */
METRO_API_ int metro_init(const metro_config *config);

/* Waits while the collector, on its schedule, frees all that was unreachable at the call, compacts
 * where that is worthwhile, and returns spare memory to the system. */
METRO_API_ void metro_collect(void);

/* Starts a cycle unless one is running, and returns at once. The collector thread sees it through.
 */
METRO_API_ void metro_collect_start(void);

/* CLOCK_MONOTONIC, in nanoseconds. */
METRO_API_ uint64_t metro_now(void);

/* Gives the collector this thread's spare time, up to a deadline by metro_now. It starts a cycle
 * ahead of need, which the schedule then leaves to these calls for as long as memory allows. It
 * returns early when there is nothing that it can do. True if a cycle is unfinished. */
METRO_API_ bool metro_collect_until(uint64_t deadline);

/* Changes the utilization option. Returns 0, or -1 with EINVAL if it is not from 0.01 to 0.99. */
METRO_API_ int metro_set_utilization(double utilization);

/* Makes the calling thread real-time, or ordinary again. A real-time thread's allocations never
 * collect and never wait: they draw on realtime_reserve, which other threads leave alone, and give
 * NULL only when that is gone too. Call it before the first deadline. Returns as metro_init does.
 */
METRO_API_ int metro_set_realtime(bool realtime);

/* Fills in *stats, whose size is `size`, without stopping anything. All is zero when the heap is
 * not running, as are fields that this version of the library does not know. */
METRO_API_ void metro_stats(struct metro_stats *stats, size_t size);

/* Stops the collector and frees every object. Every root becomes a null handle that is not a root.
 * Scopes may be open, but no other thread may be in a call. metro_init may follow. */
METRO_API_ void metro_shutdown(void);

/* ---- Leaks inside the heap ------------------------------------------------------------------
 * These walk all that is reachable, on the calling thread, outside any borrow. They stop nothing,
 * so what other threads change meanwhile may be seen or missed. A weak handle leads nowhere, and a
 * weak map leads to a value only if its key is reached. Each fails with ENOMEM, or with EAGAIN if
 * other threads add objects faster than it can follow them. */

/* The reachable objects by type. NULL with errno, or one block for the caller to free. */
METRO_API_ metro_census *metro_census_take(void);

/* A shortest path to the held object that p points into, from the first kind of metro_origin that
 * has one. Its objects are then held. NULL with errno, or one block for the caller to free. Also
 * fails with EINVAL if p is not in the heap, and with E2BIG if the scope cannot hold so many. */
METRO_API_ metro_path *metro_path_find(const void *p);

/* The same, as text for people, written to a descriptor. Both return 0, or -1 with errno. */
METRO_API_ int metro_census_print(int fd);
METRO_API_ int metro_path_print(const void *p, int fd);

/* ---- Tracing --------------------------------------------------------------------------------
 * These return at once unless the heap is running with the `trace` option. They never wait, and a
 * real-time thread may call them. The first 48 bytes of `name`, in UTF-8, are copied. */

/* Names this moment, so that metro-prof can say where in the program a pause came. */
METRO_API_ void metro_trace_mark(const char *name);

/* Says that this thread has now finished work that could begin at `start` and was due at
 * `deadline`, both by metro_now. If it is late, metro-prof says how much of that was Metro. */
METRO_API_ void metro_trace_deadline(const char *name, uint64_t start, uint64_t deadline);

#if defined(__cplusplus) && defined(__GNUC__)
#pragma GCC diagnostic pop
#include <metro/cplusplus.h>
#endif

#endif
