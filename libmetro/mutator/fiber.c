#include "mutator/fiber.h"

#include "base/debug.h"
#include "base/memory.h"
#include "base/message.h"
#include "mutator/handshake.h"

#include <errno.h>
#include <pthread.h>

#define DEFAULT_MAX_HELD 65000
#define LEAST_SIZE_BITS 12U
#define SIZE_BITS 29U
#define KEPT_BYTES ((size_t)1 << LEAST_SIZE_BITS)

/* Only threads that create or destroy a fiber take this lock, never the collector. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static _Atomic(mtr_stack *) all_fibers;
static mtr_stack *idle_fibers[SIZE_BITS]; /* [n]: those of 2^n bytes */

mtr_stack *mtr_fibers(void)
{
    return atomic_load(&all_fibers);
}

static uint32_t size_bits_for(size_t capacity)
{
    const size_t bytes = sizeof(mtr_stack) + capacity * sizeof(metro_slot_);
    return (uint32_t)mtr_max(64 - (uint32_t)__builtin_clzll(bytes - 1), LEAST_SIZE_BITS);
}

static size_t bytes_of(const mtr_stack *fiber)
{
    return (size_t)1 << size_bits_for(fiber->capacity);
}

/* All of it is writable from the start, so that the kernel can merge the mappings of many. */
static mtr_stack *map_fiber(size_t bytes)
{
    mtr_stack *const fiber = mtr_memory_map(bytes);
    if (!fiber)
        return NULL;
    fiber->slots = (metro_slot_ *)(void *)(fiber + 1);
    fiber->capacity = mtr_min((bytes - sizeof *fiber) / sizeof(metro_slot_), METRO_MAX_HELD);
    fiber->parked_limit = fiber->slots + fiber->capacity;
    atomic_init(&fiber->parked_top, fiber->slots);
    pthread_mutex_lock(&lock);
    fiber->next = atomic_load(&all_fibers);
    atomic_store(&all_fibers, fiber);
    pthread_mutex_unlock(&lock);
    return fiber;
}

metro_fiber *metro_fiber_create(size_t max_held)
{
    if (max_held > METRO_MAX_HELD) {
        mtr_fail(EINVAL, "metro_fiber_create: a fiber holds at most %d pointers", METRO_MAX_HELD);
        return NULL;
    }
    const uint32_t bits = size_bits_for(max_held ? max_held : DEFAULT_MAX_HELD);
    pthread_mutex_lock(&lock);
    mtr_stack *fiber = idle_fibers[bits];
    if (fiber) {
        idle_fibers[bits] = fiber->next_idle;
        atomic_store(&fiber->is_idle, false);
    }
    pthread_mutex_unlock(&lock);
    if (!fiber)
        fiber = map_fiber((size_t)1 << bits);
    if (!fiber)
        mtr_fail(ENOMEM, "metro_fiber_create: no memory for its scopes: %s", mtr_error_text(errno));
    return fiber;
}

metro_fiber *metro_fiber_switch(metro_fiber *fiber)
{
    mtr_debug_order();
    mtr_thread *const self = mtr_self();
    mtr_stack *const from = self->stack;
    mtr_stack *const to = fiber ? fiber : &self->own;
    if (mtr_borrow_depth(self))
        mtr_die("metro_fiber_switch is inside a METRO_BORROW, which belongs to the thread");
    if (atomic_load_explicit(&to->is_idle, memory_order_relaxed))
        mtr_die("metro_fiber_switch: the fiber has been destroyed");
    if (to != from && !mtr_stack_switch(&self->shared, from, to))
        mtr_die("metro_fiber_switch: another thread is on that fiber");
    self->stack = to;
    return from == &self->own ? NULL : from;
}

void metro_fiber_destroy(metro_fiber *fiber)
{
    mtr_debug_order();
    if (!fiber)
        return;
    if (atomic_load(&fiber->runner))
        mtr_die("metro_fiber_destroy: a thread is on that fiber; switch away from it first");
    if (atomic_exchange(&fiber->is_idle, true))
        mtr_die("metro_fiber_destroy: the fiber has been destroyed already");
    fiber->parked_base = NULL;
    atomic_store(&fiber->parked_top, fiber->slots);
    atomic_store(&fiber->is_a_walk, false);
    /* Whole pages only: a scan may still be reading them, and a zero slot is harmless. */
    const size_t kept = mtr_max(KEPT_BYTES, mtr_system_page_size());
    if (bytes_of(fiber) > kept)
        mtr_memory_discard((char *)fiber + kept, bytes_of(fiber) - kept);

    mtr_stack **const idle = &idle_fibers[size_bits_for(fiber->capacity)];
    pthread_mutex_lock(&lock);
    fiber->next_idle = *idle;
    *idle = fiber;
    pthread_mutex_unlock(&lock);
}

void mtr_fibers_before_fork(void)
{
    pthread_mutex_lock(&lock);
}

void mtr_fibers_after_fork(bool in_child)
{
    for (mtr_stack *fiber = mtr_fibers(); fiber && in_child; fiber = fiber->next) {
        const metro_thread_ *const runner = atomic_load(&fiber->runner);
        if (runner && runner != metro_self_) {
            atomic_store(&fiber->parked_top, mtr_stack_top(fiber));
            atomic_store(&fiber->runner, NULL);
        }
    }
    pthread_mutex_unlock(&lock);
}

void mtr_fibers_reset(void)
{
    pthread_mutex_lock(&lock);
    mtr_stack *kept = NULL;
    for (mtr_stack *fiber = mtr_fibers(), *next; fiber; fiber = next) {
        next = fiber->next;
        if (atomic_load(&fiber->is_idle)) {
            idle_fibers[size_bits_for(fiber->capacity)] = NULL;
            mtr_memory_unmap(fiber, bytes_of(fiber));
        } else {
            mtr_stack_forget(fiber);
            fiber->next = kept;
            kept = fiber;
        }
    }
    atomic_store(&all_fibers, kept);
    pthread_mutex_unlock(&lock);
}
