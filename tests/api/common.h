/* What the tests of the public API share. */
#ifndef TESTS_API_COMMON_H
#define TESTS_API_COMMON_H

#include "support/tap.h"

#include <metro.h>

#include <errno.h>
#include <sys/types.h>

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)
#define GIB ((size_t)1 << 30)
#define COUNT_OF(array) (sizeof(array) / sizeof *(array))
#define SCALED(plain, sanitized) (TAP_SANITIZED ? (size_t)(sanitized) : (size_t)(plain))

#define START(...) CHECK(metro_init(&(metro_config){__VA_ARGS__}) == 0)

#define CHECK_FAILS(call, result, error) \
    do {                                 \
        errno = 0;                       \
        CHECK((call) == (result));       \
        CHECK_CMP(errno, ==, error);     \
    } while (0)

struct metro_stats stats(void);

/* Collects, and counts what is left. Each root is one. */
uint64_t live_objects(void);

/* Under stress, this moves what is not held, and spoils what is not reachable. */
void churn(void);

typedef struct node node;
typedef METRO_HANDLE(node) node_handle;
struct node {
    node_handle next;
    long value;
};
METRO_TYPE(node, next);

/* Held by the caller's scope, and never NULL. */
node *new_node(long value);

/* Makes `list` count down from `length` to 1. */
void build_list(node_handle *list, size_t length);
void check_list(const node_handle *list, size_t length);

/* A list of objects of any size, whose bytes can be checked. */
typedef struct blob blob;
typedef METRO_HANDLE(blob) blob_handle;
struct blob {
    blob_handle next;
    uint32_t size; /* bytes, these fields included */
    uint32_t seed;
    unsigned char data[];
};
METRO_TYPE(blob, next);

/* False if there is no memory. */
bool push_blob(blob_handle *list, size_t size);

/* Pushes until there is no memory, and returns the bytes pushed. */
size_t fill_heap(blob_handle *list, size_t size);

/* Drops all but one in every `stride`, and returns the bytes dropped. */
size_t thin_blobs(blob_handle *list, size_t stride);

/* Returns the bytes in the list. */
size_t check_blobs(const blob_handle *list);

/* No byte of a pattern is zero. */
void write_pattern(void *bytes, size_t size, uint64_t seed);
bool has_pattern(const void *bytes, size_t size, uint64_t seed);
bool is_zero(const void *bytes, size_t size);

/* Runs body(0) to body(count - 1), each in its own thread, and joins them. */
void run_threads(size_t count, void (*body)(size_t index));

/* end_capture returns what went to stderr since begin_capture. No check may fail in between. */
void begin_capture(void);
const char *end_capture(void);

/* The number after `key`, which starts a line of a file in /proc. */
uint64_t proc_number(const char *path, const char *key, int base);

/* By the kernel's exact count. Skips the case under a sanitizer, whose shadow would be counted. */
size_t resident_bytes(void);

/* The id of the thread named metro-collector, or 0. */
pid_t collector_thread(void);

/* Lowers a resource limit to zero, and drops the capabilities that would let root ignore it. */
void give_up_privilege(int resource);

#endif
