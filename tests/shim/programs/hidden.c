/* Each loses one block of MARKER_BYTES, and leaves its address somewhere that does not count. */
#include "subject.h"

#include <dlfcn.h>
#include <signal.h>
#include <stdlib.h>
#include <threads.h>

static void *volatile kept[64];
static _Thread_local void *volatile per_thread;

/* Returns the address of a freed block that is full of pointers to a lost one. */
static NOINLINE uintptr_t free_a_holder(size_t bytes)
{
    void *volatile *const holder = malloc(bytes);
    holder[0] = malloc(MARKER_BYTES);
    for (size_t i = 1; i < bytes / sizeof *holder; i++)
        holder[i] = holder[0];
    const uintptr_t address = (uintptr_t)holder;
    free((void *)address);
    return address;
}

static void freed_memory(void)
{
    kept[0] = (void *)free_a_holder(256);
}

static void reuse(size_t bytes)
{
    const uintptr_t old = free_a_holder(bytes);
    for (size_t i = 0; i < sizeof kept / sizeof *kept; i++) {
        kept[i] = malloc(bytes);
        if ((uintptr_t)kept[i] < old + bytes && old < (uintptr_t)kept[i] + bytes)
            return;
    }
    fail(__FILE__, __LINE__, "the memory was reused");
}

static void reused_memory(void)
{
    reuse(strtoul(argument, NULL, 10));
}

static void regrown_memory(void)
{
    const size_t bytes = strtoul(argument, NULL, 10);
    void **block = malloc(bytes);
    block[bytes / sizeof *block - 1] = malloc(MARKER_BYTES);
    block = realloc(opaque(block), bytes - sizeof *block);
    kept[0] = realloc(opaque(block), bytes);
}

/* The block passes through jemalloc's thread cache, and its neighbours stay there. */
static void allocator_tables(void)
{
    for (size_t i = 0; i < sizeof kept / sizeof *kept; i++)
        kept[i] = malloc(MARKER_BYTES);
    for (size_t i = 0; i < sizeof kept / sizeof *kept; i++) {
        free(kept[i]);
        kept[i] = NULL;
    }
    lose(MARKER_BYTES);
}

/* The shim remembers the address of a bad free. */
static void shim_tables(void)
{
    free((char *)opaque(malloc(MARKER_BYTES)) + 16);
}

static void below_exit(void)
{
    litter_stack();
    exit(0);
}

static NOINLINE void exit_with_unused_array(void)
{
    char unused[1024];
    opaque(unused);
    exit(0);
}

/* This one does hide. */
static void in_live_frame(void)
{
    litter_stack();
    exit_with_unused_array();
}

/* So does this, since the new block takes the freed one's place. */
static void dangling_pointer(void)
{
    kept[0] = malloc(MARKER_BYTES);
    free(kept[0]);
    lose(MARKER_BYTES);
}

static void below_return(void)
{
    litter_stack();
}

static NOINLINE void litter_deeply(void)
{
    char gap[2048] = {0};
    opaque(gap);
    litter_stack();
    opaque(gap);
}

static NOINLINE void scrub_shallowly(void)
{
    volatile char dead[1024];
    for (size_t i = 0; i < sizeof dead; i++)
        dead[i] = 0;
    __asm__ volatile(".irp r, rax, rcx, rdx, rsi, rdi, r8, r9, r10, r11; xor %%\\r, %%\\r; .endr"
                     :
                     :
                     : "rax", "rcx", "rdx", "rsi", "rdi", "r8", "r9", "r10", "r11", "cc");
}

static void *litter_and_block(void *unused)
{
    (void)unused;
    litter_deeply();
    scrub_shallowly();
    announce_and_block();
}

static void below_other_thread(void)
{
    start_thread(litter_and_block);
    await_announcement();
}

static void exit_on_signal(int number)
{
    exit(number - SIGUSR1);
}

static void below_signal_stack(void)
{
    const stack_t stack = {.ss_sp = map_pages(16 * PAGE), .ss_size = 16 * PAGE};
    const struct sigaction action = {.sa_handler = exit_on_signal, .sa_flags = SA_ONSTACK};
    REQUIRE(sigaltstack(&stack, NULL) == 0 && sigaction(SIGUSR1, &action, NULL) == 0);
    litter_deeply();
    scrub_shallowly();
    raise(SIGUSR1);
}

static void *litter_and_end(void *unused)
{
    litter_stack();
    return unused;
}

static void ended_stack(void)
{
    REQUIRE(pthread_join(start_thread(litter_and_end), NULL) == 0);
}

static int litter_and_end_c11(void *unused)
{
    return litter_and_end(unused) ? 0 : 5;
}

static void ended_c11_stack(void)
{
    thrd_t thread;
    int result = 0;
    REQUIRE(thrd_create(&thread, litter_and_end_c11, NULL) == thrd_success);
    REQUIRE(thrd_join(thread, &result) == thrd_success && result == 5);
}

static pthread_t first_thread;

static void *outlive_first(void *unused)
{
    REQUIRE(pthread_join(first_thread, NULL) == 0);
    return unused;
}

static void ended_first_stack(void)
{
    first_thread = pthread_self();
    start_thread(outlive_first);
    litter_deeply();
    pthread_exit(NULL);
}

static void *keep_everywhere(void *unused)
{
    (void)unused;
    void *const plugin = dlopen(getenv("PLUGIN"), RTLD_NOW);
    REQUIRE(plugin);
    per_thread = malloc(MARKER_BYTES);
    ((void (*)(void *))(uintptr_t)dlsym(plugin, "plugin_keep"))(per_thread);
    return per_thread;
}

static void ended_tls_and_result(void)
{
    REQUIRE(pthread_join(start_thread(keep_everywhere), NULL) == 0);
}

static void ended_argument(void)
{
    pthread_t thread;
    REQUIRE(pthread_create(&thread, NULL, opaque, malloc(MARKER_BYTES)) == 0);
    REQUIRE(pthread_join(thread, NULL) == 0);
}

/* Live blocks that fill their size class lie all around, and the end of each is known. */
static void live_neighbours(void)
{
    static char *volatile ends[32];
    for (size_t i = 0; i < sizeof ends / sizeof *ends; i++) {
        const size_t bytes = i % 2 ? 80 : 88;
        kept[i] = malloc(bytes);
        ends[i] = (char *)kept[i] + bytes;
        if (i == 20)
            lose(MARKER_BYTES);
    }
}

static void past_the_end(void)
{
    kept[0] = (char *)opaque(malloc(MARKER_BYTES)) + MARKER_BYTES;
}

const scenario hidden_scenarios[] = {
    {NAMED(freed_memory)},
    {NAMED(reused_memory)},
    {NAMED(regrown_memory)},
    {NAMED(allocator_tables)},
    {NAMED(shim_tables)},
    {NAMED(below_exit)},
    {NAMED(in_live_frame)},
    {NAMED(dangling_pointer)},
    {NAMED(below_return)},
    {NAMED(below_other_thread)},
    {NAMED(below_signal_stack)},
    {NAMED(ended_stack)},
    {NAMED(ended_c11_stack)},
    {NAMED(ended_first_stack)},
    {NAMED(ended_tls_and_result)},
    {NAMED(ended_argument)},
    {NAMED(live_neighbours)},
    {NAMED(past_the_end)},
    {0},
};
