/* A library to load and unload. It is built twice, with different names and frames. */
#include <stdint.h>
#include <stdlib.h>

#ifndef WORKER
#define WORKER first_worker
#define FRAME_BYTES 256
#endif

void plugin_keep(void *block);
void *plugin_allocate(size_t bytes);

uintptr_t plugin_frees_at_end; /* inverted */
static _Thread_local void *volatile per_thread;

void plugin_keep(void *block)
{
    per_thread = block;
}

static __attribute__((noinline)) void *WORKER(size_t bytes)
{
    volatile char frame[FRAME_BYTES];
    void *const block = malloc(bytes);
    frame[0] = 0;
    return frame[0] ? NULL : block;
}

void *plugin_allocate(size_t bytes)
{
    void *volatile block = WORKER(bytes);
    return block;
}

__attribute__((constructor)) static void begin(void)
{
    free(plugin_allocate(1));
}

__attribute__((destructor)) static void end(void)
{
    free(plugin_allocate(1));
    if (plugin_frees_at_end)
        free((void *)~plugin_frees_at_end);
}
