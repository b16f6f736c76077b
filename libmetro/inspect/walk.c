/* The queue is the scopes of some private fibers. So what is in it neither moves nor dies, and its
 * address says whether it has been visited. */
#include "inspect/walk.h"

#include "base/memory.h"
#include "base/message.h"
#include "heap/reference_types.h"
#include "mutator/barrier.h"
#include "pacer/runtime.h"
#include "pacer/turn.h"

#include <errno.h>
#include <stdlib.h>

#define STRETCH_SLOTS 250000U
#define LEAST_BLOCK_BYTES 16U
#define BUCKETS_FOR_PAGE 64U
#define MOST_BUCKETS (1U << 20)
#define NO_IDENTITY UINT32_MAX

/* A thread could lengthen a list as fast as the walk follows it, and the walk holds it all. */
#define MOST_GROWTH 2
#define GROWTH_ALLOWANCE (16 * MTR_MIB)

/* An entry of a weak map whose key has not been reached. That key may move, but it has a hash. */
typedef struct mtr_waiter {
    struct mtr_waiter *next;
    uint64_t position;
    uint32_t identity;
} mtr_waiter;

static size_t visited_bytes(void)
{
    return mtr_heap.size / LEAST_BLOCK_BYTES / 8;
}

static bool is_visited(const mtr_walk *walk, const char *object)
{
    const size_t bit = (size_t)(object - mtr_heap.base) / LEAST_BLOCK_BYTES;
    return walk->visited[bit / 64] >> bit % 64 & 1;
}

char *mtr_walk_object(const mtr_walk *walk, uint64_t position)
{
    const metro_slot_ *const slots = walk->stretches[position / STRETCH_SLOTS].fiber->slots;
    return metro_unconst_(
        atomic_load_explicit(&slots[position % STRETCH_SLOTS], memory_order_relaxed));
}

mtr_link mtr_walk_link(const mtr_walk *walk, uint64_t position)
{
    return walk->stretches[position / STRETCH_SLOTS].links[position % STRETCH_SLOTS];
}

static bool add_stretch(mtr_walk *walk)
{
    mtr_stretch *const all = realloc(walk->stretches, (walk->stretch_count + 1) * sizeof *all);
    if (!all)
        return false;
    walk->stretches = all;
    mtr_stretch *const last = &all[walk->stretch_count++];
    last->fiber = metro_fiber_create(STRETCH_SLOTS);
    if (last->fiber)
        atomic_store(&last->fiber->is_a_walk, true);
    last->links = walk->goal ? malloc(STRETCH_SLOTS * sizeof *last->links) : NULL;
    return last->fiber && (last->links || !walk->goal);
}

mtr_thread *mtr_walk_enter(mtr_walk *walk, bool as_collector)
{
    if (walk->error || walk->has_goal_now)
        return NULL;
    if (walk->reached + MTR_WALK_SLICE > walk->stretch_count * STRETCH_SLOTS &&
        !add_stretch(walk)) {
        walk->error = ENOMEM;
        return NULL;
    }
    if (as_collector && MTR_RULE(WALK_TAKES_TURN))
        mtr_turn_await();
    return mtr_enter();
}

void mtr_walk_leave(mtr_thread *self, bool as_collector)
{
    mtr_leave(self);
    if (as_collector && MTR_RULE(WALK_TAKES_TURN))
        mtr_turn_give();
}

void mtr_walk_reach(mtr_walk *walk, mtr_thread *self, uintptr_t word, mtr_link link)
{
    if (!mtr_in_heap(word) || walk->has_goal_now)
        return;
    const mtr_block block = mtr_block_at(word);
    const char *const object = mtr_span_block(block.span, block.index);
    /* A thread holds a root's cell while it adds the root. */
    if (is_visited(walk, object) || block.span->size_class == MTR_CLASS_ROOT)
        return;
    const size_t bit = (size_t)(object - mtr_heap.base) / LEAST_BLOCK_BYTES;
    walk->visited[bit / 64] |= UINT64_C(1) << bit % 64;

    const mtr_stretch *const stretch = &walk->stretches[walk->reached / STRETCH_SLOTS];
    if (self->stack != stretch->fiber)
        metro_fiber_switch(stretch->fiber);
    if (MTR_RULE(WALK_HOLDS))
        mtr_barrier_hold(self, object);
    metro_push_(&self->shared, metro_top_(&self->shared), object);
    if (walk->goal)
        stretch->links[walk->reached % STRETCH_SLOTS] = link;
    walk->reached++;
    walk->has_goal_now = (uintptr_t)object == walk->goal;
    walk->bytes_left = mtr_excess(walk->bytes_left, block.span->block_size);
    if (!walk->bytes_left)
        walk->error = EAGAIN;
}

static void follow(mtr_walk *walk, mtr_thread *self, uint64_t position, const char *object,
                   size_t offset)
{
    const metro_handle *const handle = (const metro_handle *)(const void *)(object + offset);
    mtr_walk_reach(walk, self, mtr_barrier_peek(self, handle), (mtr_link){position, offset});
}

/* Every key of a weak map is hashed or large. The object is held or peeked. */
static uint32_t identity_of(mtr_block block)
{
    if (block.span->large_type)
        return mtr_span_id(block.span);
    return atomic_load(mtr_header(block)) & MTR_HASHED ? mtr_hash_of(block, 0) : NO_IDENTITY;
}

/* Follows the value if the key has been reached. If not, returns the key's identity. */
static uint32_t try_entry(mtr_walk *walk, uint64_t position)
{
    mtr_thread *const self = mtr_walk_enter(walk, false);
    if (!self)
        return NO_IDENTITY;
    const mtr_ephemeron *const entry = (const void *)mtr_walk_object(walk, position);
    const uintptr_t key = mtr_barrier_peek(self, &entry->key.target);
    const mtr_block block = mtr_in_heap(key) ? mtr_block_at(key) : (mtr_block){0};
    uint32_t awaited = NO_IDENTITY;
    if (block.span && !is_visited(walk, mtr_span_block(block.span, block.index)))
        awaited = identity_of(block);
    else if (key)
        follow(walk, self, position, (const char *)entry, offsetof(mtr_ephemeron, value));
    mtr_walk_leave(self, false);
    return awaited;
}

static void scan_entry(mtr_walk *walk, uint64_t position)
{
    const uint32_t identity = try_entry(walk, position);
    if (identity == NO_IDENTITY)
        return;
    if (!walk->waiters) {
        walk->bucket_count =
            mtr_min(mtr_read(&mtr_heap.used_pages) * BUCKETS_FOR_PAGE, MOST_BUCKETS);
        walk->waiters = calloc(walk->bucket_count, sizeof *walk->waiters);
    }
    mtr_waiter *const waiter = walk->waiters ? malloc(sizeof *waiter) : NULL;
    if (!waiter) {
        walk->error = ENOMEM;
        return;
    }
    *waiter = (mtr_waiter){walk->waiters[identity % walk->bucket_count], position, identity};
    walk->waiters[identity % walk->bucket_count] = waiter;
}

static void wake_entries(mtr_walk *walk, uint32_t identity)
{
    for (const mtr_waiter *waiter = walk->waiters[identity % walk->bucket_count];
         waiter && identity != NO_IDENTITY; waiter = waiter->next)
        if (waiter->identity == identity)
            try_entry(walk, waiter->position);
}

static void scan_finalizer(mtr_walk *walk, uint64_t position, const metro_finalizer *finalizer)
{
    mtr_thread *const self = mtr_walk_enter(walk, true);
    if (!self)
        return;
    if (finalizer->is_queued)
        follow(walk, self, position, (const char *)finalizer, offsetof(metro_finalizer, object));
    mtr_walk_leave(self, true);
}

static void scan_fields(mtr_walk *walk, uint64_t position, const char *object, mtr_shape shape)
{
    for (size_t i = 0; i < shape.type->field_count; i++) {
        size_t offset = shape.type->fields[i].offset;
        size_t left = mtr_excess(mtr_field_end(&shape.type->fields[i], shape.size), offset) /
                      sizeof(metro_handle);
        for (mtr_thread *self; left && (self = mtr_walk_enter(walk, false));) {
            for (uint32_t n = 0; n < MTR_WALK_SLICE && left;
                 n++, left--, offset += sizeof(metro_handle))
                follow(walk, self, position, object, offset);
            mtr_walk_leave(self, false);
        }
    }
}

void mtr_walk_drain(mtr_walk *walk)
{
    while (walk->scanned < walk->reached && !walk->error && !walk->has_goal_now) {
        MTR_RACE_POINT(WALK_SCANS);
        const uint64_t position = walk->scanned++;
        const void *const object = mtr_walk_object(walk, position);
        const mtr_block block = mtr_block_at((uintptr_t)object);
        const mtr_shape shape = mtr_shape_of(block);
        scan_fields(walk, position, object, shape);
        if (shape.type == &mtr_ephemeron_type)
            scan_entry(walk, position);
        if (shape.type == &mtr_finalizer_type)
            scan_finalizer(walk, position, object);
        if (walk->waiters)
            wake_entries(walk, identity_of(block));
    }
}

int mtr_walk_run(mtr_walk *walk)
{
    if (!mtr_runtime_is_running())
        return 0;
    mtr_runtime_need_collector(walk->call);
    walk->bytes_left =
        MOST_GROWTH * mtr_read(&mtr_heap.used_pages) * MTR_PAGE_SIZE + GROWTH_ALLOWANCE;
    walk->visited = mtr_memory_map(visited_bytes());
    walk->error = walk->visited ? 0 : ENOMEM;
    mtr_thread *const self = mtr_self();
    mtr_stack *const caller = self->stack;
    mtr_walk_origins(walk, caller);
    metro_fiber_switch(caller == &self->own ? NULL : caller);
    if (walk->error == EAGAIN)
        return mtr_fail(EAGAIN, "%s: other threads add objects faster than they can be walked",
                        walk->call);
    return walk->error ? mtr_fail(ENOMEM, "%s: no memory for the walk", walk->call) : 0;
}

void mtr_walk_end(mtr_walk *walk)
{
    const int saved_errno = errno;
    for (size_t i = 0; i < walk->stretch_count; i++) {
        metro_fiber_destroy(walk->stretches[i].fiber);
        free(walk->stretches[i].links);
    }
    free(walk->stretches);
    for (size_t i = 0; walk->waiters && i < walk->bucket_count; i++) {
        for (mtr_waiter *waiter = walk->waiters[i], *next; waiter; waiter = next) {
            next = waiter->next;
            free(waiter);
        }
    }
    free(walk->waiters);
    if (walk->visited)
        mtr_memory_unmap(walk->visited, visited_bytes());
    errno = saved_errno;
}
