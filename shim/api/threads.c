/* Has each new thread record its stack before it runs the program's function. */
#include "api/threads.h"

#include "api/allocator.h"
#include "scan/threads.h"

#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>
#include <threads.h>

typedef int posix_creator(pthread_t *, const pthread_attr_t *, void *(*)(void *), void *);
typedef int c11_creator(thrd_t *, thrd_start_t, void *);

posix_creator api_pthread_create MTR_PUBLIC("pthread_create");
c11_creator api_thrd_create MTR_PUBLIC("thrd_create");

typedef struct launch {
    void *(*posix_function)(void *);
    thrd_start_t c11_function;
    void *argument;
    bool has_programs_stack;
} launch;

/* glibc keeps a thread's argument for life. The block's true address there would later hide
 * whatever took its place. Doing this twice gives the address back. */
static void *disguise(void *block)
{
    return (void *)~(uintptr_t)block;
}

/* A block that is a root, since it may hold the only pointer to the argument. */
static void *pack(launch contents)
{
    launch *const block = mtr_block_allocate(sizeof *block, 1, (mtr_tag){.ignored = true});
    if (block)
        *block = contents;
    return block ? disguise(block) : NULL;
}

static void discard(void *packed)
{
    mtr_block_release(disguise(packed), mtr_block_claim(disguise(packed)));
}

static MTR_NOINLINE launch arrive(void *packed, uintptr_t base)
{
    const launch contents = *(const launch *)disguise(packed);
    mtr_thread_stack_enter(base, contents.has_programs_stack);
    discard(packed);
    return contents;
}

/* Arriving allocates and frees. Those addresses must not show through the program's frames. */
static MTR_NOINLINE void wipe_dead_stack(void)
{
    char dead[4096];
    explicit_bzero(dead, sizeof dead);
}

static void *begin_posix(void *packed)
{
    const launch contents = arrive(packed, (uintptr_t)__builtin_frame_address(0));
    wipe_dead_stack();
    return contents.posix_function(contents.argument);
}

static int begin_c11(void *packed)
{
    const launch contents = arrive(packed, (uintptr_t)__builtin_frame_address(0));
    wipe_dead_stack();
    return contents.c11_function(contents.argument);
}

static uintptr_t next_function(_Atomic uintptr_t *cache, const char *name)
{
    if (!*cache)
        *cache = (uintptr_t)dlsym(RTLD_NEXT, name);
    return *cache;
}

static posix_creator *next_posix_creator(void)
{
    static _Atomic uintptr_t cache;
    return (posix_creator *)next_function(&cache, "pthread_create");
}

void mtr_threads_start(void)
{
    next_posix_creator();
}

static bool names_a_stack(const pthread_attr_t *attributes)
{
    void *start = NULL;
    size_t bytes = 0;
    /* glibc stores the end, which is null unless it was set. */
    return attributes && pthread_attr_getstack(attributes, &start, &bytes) == 0 &&
           (uintptr_t)start + bytes != 0;
}

int api_pthread_create(pthread_t *thread, const pthread_attr_t *attributes,
                       void *(*function)(void *), void *argument)
{
    posix_creator *const create = next_posix_creator();
    void *const packed = pack((launch){function, NULL, argument, names_a_stack(attributes)});
    if (!packed)
        return EAGAIN;
    const int error = create(thread, attributes, begin_posix, packed);
    if (error)
        discard(packed);
    return error;
}

int api_thrd_create(thrd_t *thread, thrd_start_t function, void *argument)
{
    static _Atomic uintptr_t cache;
    c11_creator *const create = (c11_creator *)next_function(&cache, "thrd_create");
    void *const packed = pack((launch){NULL, function, argument, false});
    if (!packed)
        return thrd_nomem;
    const int result = create(thread, begin_c11, packed);
    if (result != thrd_success)
        discard(packed);
    return result;
}
