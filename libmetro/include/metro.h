/* Metro: a precise, real-time garbage collector for C.
 *
 * The rules:
 *   1. A pointer from metro_new or metro_get is *held* by the current scope. While it is held, it
 *      is a plain C pointer: its object stays alive and in place, and any thread may use it.
 *   2. To refer to an object for longer, store it in a handle with metro_set.
 *   3. A handle is either a field named in METRO_TYPE, or a root given to metro_root_add.
 *
 * Every call is thread-safe, and none may be made from a signal handler. Macros evaluate each
 * argument once, and nest. Names that end in an underscore are not for programs to use.
 */
#ifndef METRO_H
#define METRO_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include <metro/functions.h>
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

/* The `const metro_type *` that METRO_TYPE made for T. */
#define metro_type_of(T) (&metro_type_of_##T##_)

/* ---- Scopes --------------------------------------------------------------------------------- */

/* METRO_SCOPE; opens a scope that lasts to the closing brace, one to a block. It is the current
 * scope of called functions too, until they open their own. What a thread gets outside any scope is
 * held until it exits. A thread that holds more than METRO_MAX_HELD pointers aborts with a message.
 */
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

/* ---- Allocation -----------------------------------------------------------------------------
 * New memory is zeroed and held by the current scope. The result is NULL, with errno ENOMEM, when
 * it does not fit; or NULL with metro_init's errno, when first use could not start the heap. */

/* A T, aligned for T. */
#define metro_new(T) ((T *)metro_inline_new_(metro_type_of(T), sizeof(T), _Alignof(T)))

/* A T with room for `count` elements in its flexible array `member`. */
#define metro_new_flex(T, member, count)                                             \
    ((T *)metro_alloc_flex(metro_type_of(T),                                         \
                           offsetof(T, member) +                                     \
                               METRO_REQUIRE_(METRO_IS_FLEXIBLE_(((T *)0)->member),  \
                                              "the member is not a flexible array"), \
                           sizeof(((T *)0)->member[0]), (count)))

/* `size` contiguous bytes, aligned as by malloc, in which the collector looks for nothing. */
METRO_API_ void *metro_new_bytes(size_t size);

/* ---- Reading and writing handles ------------------------------------------------------------ */

/* The object of handle h, held by the current scope, or NULL. */
#define metro_get(h) ((METRO_TARGET_(h))metro_inline_get_(&(h).metro_handle_))

/* Stores p in handle h. p is NULL, or points to or into a held or peeked object. */
#define metro_set(h, p) metro_inline_set_(&(h).metro_handle_, METRO_CHECKED_((h).metro_type_, p))

/* METRO_BORROW; allows metro_peek to the closing brace. The collector cannot advance past a
 * borrow, so keep it to microseconds, and neither allocate nor block in it. Borrows nest. */
#define METRO_BORROW METRO_BORROW_(__COUNTER__)

/* The object of handle h, or NULL, valid in this thread until the borrow ends. */
#define metro_peek(h) ((METRO_TARGET_(h))metro_inline_peek_(&(h).metro_handle_))

/* ---- Roots ----------------------------------------------------------------------------------
 * Both calls take the address of a handle and constant time, and return 0, or -1 with errno. No
 * other thread may use that handle during the call. */

/* Makes a handle outside the heap a root. It is null, or was set to an object that is still held.
 * Fails with ENOMEM, with EEXIST if it is a root, and with EINVAL if it is no such handle. */
METRO_API_ int metro_root_add(void *handle);

/* Ends a root and makes it null. Its memory may be freed at once. Fails with ENOENT if it is not
 * a root. */
METRO_API_ int metro_root_remove(void *handle);

#ifdef __GNUC__
#define metro_root_add(address) metro_root_add(METRO_HANDLE_ADDRESS_(address))
#define metro_root_remove(address) metro_root_remove(METRO_HANDLE_ADDRESS_(address))
#endif

/* ---- Arrays ---------------------------------------------------------------------------------
 * An array has a fixed length and is made of chunks of up to 2 KiB, so it needs no contiguous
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
    bool reserved_flags_[5];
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

/* ---- Tracing --------------------------------------------------------------------------------
 * These return at once unless the heap is running with the `trace` option. They never wait, and a
 * real-time thread may call them. The first 48 bytes of `name`, in UTF-8, are copied. */

/* Names this moment, so that metro-prof can say where in the program a pause came. */
METRO_API_ void metro_trace_mark(const char *name);

/* Says that this thread has now finished work that could begin at `start` and was due at
 * `deadline`, both by metro_now. If it is late, metro-prof says how much of that was Metro. */
METRO_API_ void metro_trace_deadline(const char *name, uint64_t start, uint64_t deadline);

#endif
