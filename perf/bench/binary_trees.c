/* binary-trees DEPTH HEAP_MIB: many short-lived trees beside one that lives throughout. One source
 * for Metro and, with WITH_BOEHM, for the Boehm collector. */
#include "measure.h"

#include <inttypes.h>
#include <stdio.h>

#define LEAST_DEPTH 4

typedef struct tree tree;

#ifdef WITH_BOEHM
#include <gc.h>

struct tree {
    tree *left;
    tree *right;
};
#define SCOPE (void)0
#define NEW(T) ((T *)GC_MALLOC(sizeof(T)))
#define GET(field) (field)
#define SET(field, value) ((field) = (value))
#define RETURN(value) return (value)

static void start_heap(size_t bytes)
{
    /* Otherwise it pads each object, and fits half as many. */
    GC_set_all_interior_pointers(0);
    GC_INIT();
    GC_set_max_heap_size(bytes);
    GC_expand_hp(bytes - GC_get_heap_size());
}
#else
#include <metro.h>

struct tree {
    METRO_HANDLE(tree) left;
    METRO_HANDLE(tree) right;
};
METRO_TYPE(tree, left, right);
#define SCOPE METRO_SCOPE
#define NEW metro_new
#define GET metro_get
#define SET metro_set
#define RETURN metro_return

static void start_heap(size_t bytes)
{
    if (metro_init(&(metro_config){.heap_limit = bytes}) != 0)
        give_up("metro_init");
}
#endif

/* NOLINTNEXTLINE(misc-no-recursion) */
static tree *grow(int depth)
{
    SCOPE;
    tree *const node = NEW(tree);
    if (!node)
        give_up("out of memory");
    if (depth > 0) {
        SET(node->left, grow(depth - 1));
        SET(node->right, grow(depth - 1));
    }
    RETURN(node);
}

/* NOLINTNEXTLINE(misc-no-recursion) */
static uint64_t count(const tree *node)
{
    SCOPE;
    const tree *const left = GET(node->left);
    return left ? 1 + count(left) + count(GET(node->right)) : 1;
}

__attribute__((noinline)) static uint64_t grow_and_count(int depth)
{
    SCOPE;
    return count(grow(depth));
}

int main(int argc, char **argv)
{
    const int depth = (int)argument(argc, argv, 1, 20);
    if (depth < LEAST_DEPTH || depth > 30)
        give_up("the depth must be from 4 to 30");
    const uint64_t start_ns = now_ns();
    start_heap((size_t)argument(argc, argv, 2, 250) << 20);
    SCOPE;
    uint64_t nodes = grow_and_count(depth + 1);
    const tree *const long_lived = grow(depth);
    for (int short_depth = LEAST_DEPTH; short_depth <= depth; short_depth += 2)
        for (int64_t i = INT64_C(1) << (depth - short_depth + LEAST_DEPTH); i > 0; i--)
            nodes += grow_and_count(short_depth);
    nodes += count(long_lived);
    printf("seconds=%.3f nodes=%" PRIu64 " resident=%.1f\n", (double)(now_ns() - start_ns) / 1e9,
           nodes, peak_resident_mib());
    return 0;
}
