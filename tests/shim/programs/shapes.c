/* Leaks whose grouping and stacks are known. */
#include "subject.h"

#include <dlfcn.h>
#include <signal.h>
#include <stdalign.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define PATH_LENGTH 5
#define PATH_COUNT 1024

typedef struct node {
    struct node *next;
    struct node *other;
} node;

static void clean(void)
{
    exit((int)strtol(argument, NULL, 10));
}

static void one(void)
{
    lose(MARKER_BYTES);
    clean();
}

static NOINLINE node *make_leaf(size_t bytes)
{
    return opaque(calloc(1, bytes));
}

static NOINLINE void make_tree(void)
{
    node *const root = opaque(calloc(1, 100));
    root->next = make_leaf(1000);
    opaque(root);
}

static NOINLINE void make_single(void)
{
    opaque(malloc(400));
}

/* Direct: 400 in 1, and 300 in 3. Indirect: 3000 in 3. */
static void groups(void)
{
    for (volatile int i = 0; i < 3; i++)
        make_tree();
    make_single();
    opaque(NULL);
}

static node *make_ring(size_t bytes)
{
    node *const first = make_leaf(bytes);
    first->next = make_leaf(bytes);
    first->next->next = make_leaf(bytes);
    first->next->next->next = first;
    return opaque(first);
}

/* The direct leaks are one block of 16, one of 32 and one of 64. Whichever way addresses run, one
 * of the rings of 48 and 2000 comes before the ring that leads into its middle. */
static void cycles(void)
{
    node *const alone = make_leaf(16);
    alone->next = opaque(alone);
    node *const early = make_ring(48);
    make_ring(32)->other = make_ring(2000)->next;
    make_ring(64)->other = early->next;
    opaque(NULL);
}

static void long_list(void)
{
    node *head = NULL;
    for (int i = 0; i < 300000; i++) {
        node *const added = make_leaf(sizeof *added);
        added->next = head;
        head = opaque(added);
    }
}

static inline __attribute__((always_inline)) void *inner_inline(void)
{
    return opaque(malloc(MARKER_BYTES)); /* line of inner_inline */
}

static inline __attribute__((always_inline)) void outer_inline(void)
{
    opaque(inner_inline()); /* line of outer_inline */
}

static void inlined(void)
{
    outer_inline(); /* line of inlined */
    opaque(NULL);
}

/* Each digit of `path`, in base 4, picks a kind of frame. The block's size tells the path. Steps 0
 * and 1 have frames of one size, so different stacks share an address and a depth. */
static void descend(size_t path, size_t left, size_t bytes);

static NOINLINE void step0(size_t path, size_t left, size_t bytes)
{
    descend(path, left, bytes);
    opaque(NULL);
}

static NOINLINE void step1(size_t path, size_t left, size_t bytes)
{
    descend(path, left, bytes);
    opaque((void *)1);
}

static NOINLINE void step2(size_t path, size_t left, size_t bytes)
{
    opaque(__builtin_alloca(16 * (path % 3) + 1));
    descend(path, left, bytes);
    opaque(NULL);
}

static NOINLINE void step3(size_t path, size_t left, size_t bytes)
{
    alignas(128) char aligned[8];
    opaque(__builtin_alloca(16 * (path % 2) + 1));
    descend(path, left, bytes);
    opaque(aligned);
}

static NOINLINE void descend(size_t path, size_t left, size_t bytes)
{
    static void (*const steps[])(size_t, size_t, size_t) = {step0, step1, step2, step3};
    if (left)
        steps[path % 4](path / 4, left - 1, bytes);
    else
        lose(bytes);
    opaque(NULL);
}

/* Paths come in runs that differ in one step, and each comes back soon and also much later. */
static void paths(void)
{
    for (volatile size_t i = 0; i < (size_t)4 * PATH_COUNT; i++) {
        const size_t path = (i / 8 * 4 + i % 4) % PATH_COUNT;
        descend(path, PATH_LENGTH, path + 1);
    }
}

static void lose_on_signal(int number)
{
    lose(MARKER_BYTES);
    opaque(&number);
}

static void in_handler(void)
{
    signal(SIGUSR1, lose_on_signal);
    raise(SIGUSR1);
    opaque(NULL);
}

static void deep(void)
{
    descend(0, 400, MARKER_BYTES);
}

static void many(void)
{
    for (volatile int i = 0; i < 5000; i++) {
        lose(10);
        make_single();
    }
}

static uintptr_t lose_in_plugin(const char *variable, size_t bytes)
{
    void *const plugin = dlopen(getenv(variable), RTLD_NOW);
    Dl_info where;
    REQUIRE(plugin && dladdr(dlsym(plugin, "plugin_allocate"), &where));
    opaque(((void *(*)(size_t))(uintptr_t)dlsym(plugin, "plugin_allocate"))(bytes));
    REQUIRE(dlclose(plugin) == 0);
    return (uintptr_t)where.dli_fbase;
}

/* Two libraries with different frames take turns at one address. */
static void unloaded(void)
{
    uintptr_t bases[4];
    for (volatile size_t i = 0; i < 4; i++)
        bases[i] = lose_in_plugin(i % 2 ? "OTHER_PLUGIN" : "PLUGIN", i % 2 ? 200 : 100);
    REQUIRE(bases[2] == bases[3] && chdir("/") == 0);
}

static void replaced(void)
{
    lose_in_plugin("PLUGIN", 100);
    REQUIRE(rename(argument, getenv("PLUGIN")) == 0);
}

/* A forked child loses 11 bytes, an executed one 77, and the parent 33. */
static void family(void)
{
    pid_t child = fork();
    if (child == 0) {
        lose(11);
        return;
    }
    printf("%d ", status_of(child));
    fflush(stdout);
    if ((child = fork()) == 0) {
        REQUIRE(chdir("/") == 0);
        execl("/proc/self/exe", "subject", "one", (char *)NULL);
    }
    printf("%d\n", status_of(child));
    lose(33);
}

const scenario report_scenarios[] = {
    {NAMED(clean)},     {NAMED(one)},
    {NAMED(groups)},    {NAMED(cycles)},
    {NAMED(long_list)}, {NAMED(inlined)},
    {NAMED(paths)},     {NAMED(in_handler)},
    {NAMED(deep)},      {NAMED(many)},
    {NAMED(unloaded)},  {NAMED(replaced)},
    {NAMED(family)},    {0},
};
