/* Each keeps one block by one unusual pointer, and loses it if told to drop. */
#include "subject.h"

#include <dlfcn.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <ucontext.h>
#include <unistd.h>

#define STACK_BYTES 65536

static volatile uintptr_t global;
static _Thread_local void *volatile per_thread;
static atomic_int in_register;
static ucontext_t home;
static ucontext_t coroutine;

static uintptr_t held_at(size_t bytes, uintptr_t offset)
{
    const uintptr_t block = (uintptr_t)held_block(bytes);
    return block ? block + offset : 0;
}

static void interior(void)
{
    global = held_at(MARKER_BYTES, MARKER_BYTES - 1);
}

static void interior_of_large(void)
{
    global = held_at(5000000, 4999999);
}

static void tagged(void)
{
    global = held_at(MARKER_BYTES, UINT64_C(0xfff9) << 48 | 3);
}

static void zero_size(void)
{
    global = held_at(0, 0);
}

static void tls(void)
{
    per_thread = held_block(MARKER_BYTES);
}

static void dynamic_tls(void)
{
    void *const plugin = dlopen(getenv("PLUGIN"), RTLD_NOW);
    REQUIRE(plugin);
    ((void (*)(void *))(uintptr_t)dlsym(plugin, "plugin_keep"))(held_block(MARKER_BYTES));
}

/* Keys past the first 32 are kept in a block of their own. */
static void thread_key(void)
{
    pthread_key_t key;
    for (int i = 0; i < 40; i++)
        REQUIRE(pthread_key_create(&key, NULL) == 0);
    REQUIRE(pthread_setspecific(key, held_block(MARKER_BYTES)) == 0);
}

static void (*thread_work)(void);

static void *work_then_block(void *unused)
{
    (void)unused;
    thread_work();
    scrub();
    announce_and_block();
}

static void in_thread(void (*work)(void))
{
    thread_work = work;
    start_thread(work_then_block);
    await_announcement();
}

static void other_tls(void)
{
    in_thread(tls);
}

static void other_dynamic_tls(void)
{
    in_thread(dynamic_tls);
}

static void other_thread_key(void)
{
    in_thread(thread_key);
}

static NOINLINE uintptr_t inverted_block(void)
{
    return ~(uintptr_t)held_block(MARKER_BYTES);
}

static void *spin_on_register(void *unused)
{
    register uintptr_t value __asm__("r13") = inverted_block();
    scrub();
    __asm__ volatile("not %0; movl $1, %1; 1: pause; jmp 1b" : "+r"(value), "=m"(in_register));
    return unused;
}

static void *spin_on_vector(void *unused)
{
    uintptr_t value = inverted_block();
    scrub();
    __asm__ volatile("not %0; movq %0, %%xmm9; xor %0, %0; movl $1, %1; 1: pause; jmp 1b"
                     : "+r"(value), "=m"(in_register)
                     :
                     : "xmm9");
    return unused;
}

static void start_spinner(void *(*spin)(void *))
{
    start_thread(spin);
    while (!atomic_load(&in_register))
        sched_yield();
}

static void other_register(void)
{
    start_spinner(spin_on_register);
}

static void other_vector_register(void)
{
    start_spinner(spin_on_vector);
}

static void own_register(void)
{
    register uintptr_t value __asm__("r13") = inverted_block();
    scrub();
    __asm__ volatile("not %0; and $-16, %%rsp; xor %%edi, %%edi; call exit@PLT" : "+r"(value));
}

static NOINLINE void hold_and_block(void)
{
    void *volatile local = held_block(MARKER_BYTES);
    scrub();
    (void)local;
    announce_and_block();
}

static void other_stack(void)
{
    in_thread(hold_and_block);
}

static void hold_and_yield(void)
{
    void *volatile local = held_block(MARKER_BYTES);
    scrub();
    swapcontext(&coroutine, &home);
    (void)local;
}

static void run_coroutine(char *stack, void (*function)(void))
{
    REQUIRE(getcontext(&coroutine) == 0);
    coroutine.uc_stack = (stack_t){.ss_sp = stack, .ss_size = STACK_BYTES};
    makecontext(&coroutine, function, 0);
    REQUIRE(swapcontext(&home, &coroutine) == 0);
}

static void coroutine_in_heap(void)
{
    run_coroutine(malloc(STACK_BYTES), hold_and_yield);
}

static void coroutine_in_mapping(void)
{
    run_coroutine(map_pages(STACK_BYTES), hold_and_yield);
}

static void exit_now(void)
{
    exit(0);
}

static NOINLINE void hold_and_exit_on(char *stack)
{
    void *volatile local = held_block(MARKER_BYTES);
    scrub();
    run_coroutine(stack, exit_now);
    (void)local;
}

/* The frame with the pointer lies below the stack pointer, and yet is live. */
static void below_carved_coroutine(void)
{
    char stack[STACK_BYTES] = {0};
    hold_and_exit_on(opaque(stack));
}

static void on_signal(int number)
{
    (void)number;
    hold_and_block();
}

static void block_on_signal_stack(void)
{
    const stack_t stack = {.ss_sp = malloc(STACK_BYTES), .ss_size = STACK_BYTES};
    const struct sigaction action = {.sa_handler = on_signal, .sa_flags = SA_ONSTACK};
    REQUIRE(sigaltstack(&stack, NULL) == 0 && sigaction(SIGUSR1, &action, NULL) == 0);
    raise(SIGUSR1);
}

static void signal_stack(void)
{
    in_thread(block_on_signal_stack);
}

/* The loader's own blocks are the subject. The marker is only the control. */
static void loader(void)
{
    REQUIRE(dlopen(getenv("PLUGIN"), RTLD_NOW | RTLD_GLOBAL));
    REQUIRE(!dlopen("libmetro-no-such-library.so", RTLD_NOW));
    pthread_join(start_thread(opaque), NULL);
    global = held_at(MARKER_BYTES, 0);
}

static void store_in(char *memory, size_t offset)
{
    *(void *volatile *)opaque(memory + offset) = held_block(MARKER_BYTES);
}

static void arena(void)
{
    store_in(map_pages((size_t)1 << 30), 777777 * (size_t)8);
}

static void shared_arena(void)
{
    char *const pages = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    REQUIRE(pages != MAP_FAILED);
    store_in(pages, 8);
}

static void protected_arena(void)
{
    char *const pages = map_pages(PAGE);
    store_in(pages, 8);
    REQUIRE(mprotect(pages, PAGE, PROT_NONE) == 0);
}

static _Atomic int returner;

static void *return_block(void *unused)
{
    (void)unused;
    returner = gettid();
    return held_block(MARKER_BYTES);
}

static void unjoined_result(void)
{
    start_thread(return_block);
    /* Until it has gone, its registers may hold the block. The last thread to end calls exit. */
    while (!returner || tgkill(getpid(), returner, 0) == 0)
        usleep(100);
    pthread_exit(NULL);
}

static volatile uintptr_t for_handler;
static volatile uintptr_t for_destructor;

static void free_in_handler(void)
{
    free((void *)~for_handler);
}

__attribute__((destructor)) static void free_in_destructor(void)
{
    if (for_destructor)
        free((void *)~for_destructor);
}

static void atexit_handler(void)
{
    for_handler = inverted_block();
    REQUIRE(atexit(free_in_handler) == 0);
}

static void destructor(void)
{
    for_destructor = inverted_block();
}

static void library_destructor(void)
{
    void *const plugin = dlopen(getenv("PLUGIN"), RTLD_NOW);
    REQUIRE(plugin);
    *(uintptr_t *)dlsym(plugin, "plugin_frees_at_end") = inverted_block();
}

static void stream_buffer(void)
{
    REQUIRE(setvbuf(stdout, held_block(MARKER_BYTES), _IOFBF, MARKER_BYTES) == 0);
    REQUIRE(puts("buffered") >= 0);
}

/* Only the child is checked. Its own block is the control. */
static void vanished_threads(void)
{
    const char *const told = argument;
    argument = "";
    other_stack();
    other_register();
    argument = told;
    const pid_t child = fork();
    if (child == 0) {
        global = held_at(MARKER_BYTES, 0);
        return;
    }
    _exit(status_of(child));
}

const scenario held_scenarios[] = {
    {NAMED(interior)},
    {NAMED(interior_of_large)},
    {NAMED(tagged)},
    {NAMED(zero_size)},
    {NAMED(tls)},
    {NAMED(dynamic_tls)},
    {NAMED(thread_key)},
    {NAMED(other_tls)},
    {NAMED(other_dynamic_tls)},
    {NAMED(other_thread_key)},
    {NAMED(own_register)},
    {NAMED(other_register)},
    {NAMED(other_vector_register)},
    {NAMED(other_stack)},
    {NAMED(coroutine_in_heap)},
    {NAMED(coroutine_in_mapping)},
    {NAMED(below_carved_coroutine)},
    {NAMED(signal_stack)},
    {NAMED(loader)},
    {NAMED(arena)},
    {NAMED(shared_arena)},
    {NAMED(protected_arena)},
    {NAMED(unjoined_result)},
    {NAMED(atexit_handler)},
    {NAMED(destructor)},
    {NAMED(library_destructor)},
    {NAMED(stream_buffer)},
    {NAMED(vanished_threads)},
    {0},
};
