/* The calls of <sanitizer/lsan_interface.h>. */
#include "api/allocator.h"
#include "base/line.h"
#include "check/channel.h"
#include "check/check.h"
#include "scan/roots.h"

#include <stdio.h>
#include <unistd.h>

void api_lsan_disable(void) MTR_PUBLIC("__lsan_disable");
void api_lsan_enable(void) MTR_PUBLIC("__lsan_enable");
void api_lsan_ignore(const void *pointer) MTR_PUBLIC("__lsan_ignore_object");
void api_lsan_register(const void *start, size_t bytes) MTR_PUBLIC("__lsan_register_root_region");
void api_lsan_unregister(const void *start, size_t bytes)
    MTR_PUBLIC("__lsan_unregister_root_region");
void api_lsan_check(void) MTR_PUBLIC("__lsan_do_leak_check");
int api_lsan_check_recoverably(void) MTR_PUBLIC("__lsan_do_recoverable_leak_check");

/* The address of a public function may be that of a stub in the program. */
MTR_INTERNAL void own_check(void) __attribute__((alias("__lsan_do_leak_check")));
MTR_INTERNAL int own_check_recoverably(void)
    __attribute__((alias("__lsan_do_recoverable_leak_check")));

void api_lsan_disable(void)
{
    mtr_ignoring_depth++;
}

void api_lsan_enable(void)
{
    if (mtr_ignoring_depth)
        mtr_ignoring_depth--;
    else
        mtr_say(mtr_channel_at_hand(), "__lsan_enable was called without __lsan_disable");
}

void api_lsan_ignore(const void *pointer)
{
    mtr_block block;
    if (mtr_block_containing((uintptr_t)pointer, &block))
        mtr_block_ignore(&block);
}

static mtr_range range_of(const void *start, size_t bytes)
{
    const uintptr_t room = UINTPTR_MAX - (uintptr_t)start;
    return (mtr_range){(uintptr_t)start, (uintptr_t)start + (bytes < room ? bytes : room)};
}

void api_lsan_register(const void *start, size_t bytes)
{
    mtr_heap_start();
    if (!mtr_roots_register(range_of(start, bytes)))
        mtr_say(mtr_channel_at_hand(), "__lsan_register_root_region: out of memory");
}

void api_lsan_unregister(const void *start, size_t bytes)
{
    if (!mtr_roots_unregister(range_of(start, bytes)))
        mtr_say(mtr_channel_at_hand(),
                "__lsan_unregister_root_region: no region was registered with that start and size");
}

void api_lsan_check(void)
{
    const int status = mtr_check(MTR_CHECK_FINAL, (uintptr_t)own_check);
    if (status) {
        fcloseall();
        _exit(status);
    }
}

int api_lsan_check_recoverably(void)
{
    /* Volatile, since a tail call would take this frame away. */
    const volatile int found = mtr_check(MTR_CHECK_RECOVERABLE, (uintptr_t)own_check_recoverably);
    return found;
}
