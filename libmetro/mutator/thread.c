#include "mutator/thread.h"

#include "base/debug.h"
#include "base/memory.h"
#include "base/message.h"
#include "mutator/handshake.h"
#include "trace/writer.h"

#include <errno.h>
#include <pthread.h>
#include <string.h>
#include <unistd.h>

#define FIRST_SLOTS ((size_t)4096)

static metro_thread_ unattached = {.gate = MTR_GATE_SHUT};
_Thread_local metro_thread_ *metro_self_ = &unattached;

/* Only threads that attach or exit take this lock, never the collector. */
static pthread_mutex_t registry_lock = PTHREAD_MUTEX_INITIALIZER;
static _Atomic(mtr_thread *) all_records;
static mtr_thread *idle_records;
static pthread_key_t exit_key;
static bool has_exit_key;
static mtr_counter attached_count;
static mtr_counter realtime_count;

mtr_thread *mtr_threads(void)
{
    return atomic_load(&all_records);
}

uint64_t mtr_thread_count(void)
{
    return mtr_read(&attached_count);
}

uint64_t mtr_realtime_count(void)
{
    return mtr_read(&realtime_count);
}

static size_t record_bytes(size_t slot_count)
{
    return sizeof(mtr_thread) + slot_count * sizeof(metro_slot_);
}

/* The slots are reserved whole, so that they never move while the collector scans them. */
static mtr_thread *create_record(void)
{
    /* Under a cap, each gets less than the last, so that a thousand take about a third of it. */
    static uint64_t record_count;
    const uint64_t share_of_cap =
        mtr_address_space_cap() / (64 + 16 * record_count) / sizeof(metro_slot_);
    size_t capacity = mtr_max(mtr_min(METRO_MAX_HELD, share_of_cap), FIRST_SLOTS);
    char *start = mtr_memory_reserve(record_bytes(capacity));
    while (!start && capacity / 2 >= FIRST_SLOTS) {
        capacity /= 2;
        start = mtr_memory_reserve(record_bytes(capacity));
    }
    if (!start || !mtr_memory_open(start, record_bytes(FIRST_SLOTS))) {
        mtr_memory_unmap(start, record_bytes(capacity));
        return NULL;
    }

    mtr_thread *const thread = (mtr_thread *)(void *)start;
    thread->own.slots = thread->slots;
    thread->own.capacity = capacity;
    thread->stack = &thread->own;
    thread->shared.limit = thread->own.parked_limit = thread->slots + FIRST_SLOTS;
    atomic_init(&thread->own.runner, &thread->shared);
    atomic_init(&thread->shared.top, thread->slots);
    atomic_init(&thread->shared.gate, MTR_GATE_SHUT);
    thread->next = atomic_load(&all_records);
    /* Pairs with the handshake: it finds this record, or the record finds its phase. */
    atomic_store(&all_records, thread);
    record_count++;
    return thread;
}

void mtr_thread_grow(mtr_thread *self, const metro_slot_ *first, size_t count)
{
    const mtr_stack *const stack = self->stack;
    const size_t used = (size_t)(first - stack->slots);
    if (count > stack->capacity - used)
        mtr_die("a %s holds more than %zu pointers. The likely cause is a loop with no scope: "
                "put METRO_SCOPE in its body, or use metro_keep",
                stack == &self->own ? "thread" : "fiber", stack->capacity);
    const size_t wanted = mtr_min(2 * (used + count), stack->capacity);
    if (!mtr_memory_open(self, record_bytes(wanted)))
        mtr_die("no memory for a thread to hold %zu pointers: %s", wanted, mtr_error_text(errno));
    self->shared.limit = self->slots + wanted;
}

void mtr_thread_trim(mtr_thread *self)
{
    if (self->stack != &self->own)
        return;
    /* Whole pages only: a scan may still be reading them, and a zero slot is harmless. */
    const size_t page = mtr_system_page_size();
    const size_t used = (size_t)(metro_top_(&self->shared) - self->slots);
    const size_t from = mtr_round_up(record_bytes(used + FIRST_SLOTS), page);
    const size_t to = mtr_round_up(record_bytes((size_t)(self->shared.limit - self->slots)), page);
    if (from < to)
        mtr_memory_discard((char *)self + from, to - from);
}

static void take_ring(mtr_thread *self)
{
    self->ring = self->ring ? self->ring : mtr_ring_take();
    mtr_ring_adopt(self->ring, self->is_realtime ? MTR_ROLE_REALTIME : MTR_ROLE_PROGRAM);
    if (self->is_realtime)
        mtr_ring_touch(self->ring);
}

mtr_ring *mtr_thread_ring(mtr_thread *self)
{
    if (!self->ring)
        take_ring(self);
    return self->ring;
}

void mtr_thread_set_realtime(mtr_thread *self, bool realtime)
{
    mtr_add(&realtime_count, (uint64_t)realtime - (uint64_t)self->is_realtime);
    self->is_realtime = realtime;
    if (!realtime)
        return;
    /* The first page faults of its own state come now, not in a deadline. */
    if (mtr_is_tracing())
        take_ring(self);
    mtr_memory_touch(&self->stalls, sizeof self->stalls);
    metro_slot_ *const end = self->stack->slots + mtr_min(FIRST_SLOTS, self->stack->capacity);
    for (metro_slot_ *slot = metro_top_(&self->shared); slot < end; slot++)
        atomic_store_explicit(slot, atomic_load(slot), memory_order_release);
}

static void detach(mtr_thread *self)
{
    mtr_debug_order();
    mtr_thread_set_realtime(self, false);
    if (self->stack != &self->own)
        mtr_stack_switch(&self->shared, self->stack, &self->own);
    self->stack = &self->own;
    self->shared.base = NULL;
    metro_cut_(&self->shared, self->slots);
    atomic_store(&self->shared.borrows, 0);
    atomic_store(&self->shared.inside, 0);
    self->is_exiting = false;
    mtr_ring_give(self->ring);
    self->ring = NULL;
    mtr_thread_trim(self);
    atomic_store(&self->attached, false);
    mtr_subtract(&attached_count, 1);
    self->next_idle = idle_records;
    idle_records = self;
}

static void detach_at_exit(void *record)
{
    /* Wait a round, so that the program's own destructors can use what the thread holds. */
    mtr_thread *const self = record;
    self->is_exiting = !self->is_exiting && pthread_setspecific(exit_key, self) == 0;
    if (self->is_exiting)
        return;
    pthread_mutex_lock(&registry_lock);
    detach(self);
    metro_self_ = &unattached;
    pthread_mutex_unlock(&registry_lock);
}

void mtr_threads_before_fork(void)
{
    pthread_mutex_lock(&registry_lock);
}

/* It may have been anywhere: between two stacks, or between a block and its header. */
static bool abandon(mtr_thread *thread)
{
    const bool was_busy =
        atomic_exchange(&thread->is_requesting, false) || atomic_load(&thread->shared.inside);
    thread->stack = &thread->own;
    thread->shared.limit = thread->own.parked_limit;
    atomic_store(&thread->own.runner, &thread->shared);
    memset(thread->shared.runs, 0, sizeof thread->shared.runs);
    memset(thread->cursors, 0, sizeof thread->cursors);
    detach(thread);
    return was_busy;
}

bool mtr_threads_after_fork(bool in_child)
{
    bool any_was_busy = false;
    for (mtr_thread *thread = mtr_threads(); thread && in_child; thread = thread->next) {
        if (&thread->shared == metro_self_)
            atomic_store(&thread->id, (uint32_t)gettid());
        else if (atomic_load(&thread->attached))
            any_was_busy |= abandon(thread);
    }
    pthread_mutex_unlock(&registry_lock);
    return any_was_busy;
}

static mtr_thread *refuse_key(int error)
{
    mtr_fail(error, "cannot arrange to hear of a thread's exit: %s", mtr_error_text(error));
    return NULL;
}

/* Under the lock. NULL with errno and a message. */
static mtr_thread *take_record(void)
{
    const int key_error = has_exit_key ? 0 : pthread_key_create(&exit_key, detach_at_exit);
    if (key_error)
        return refuse_key(key_error);
    has_exit_key = true;
    if (!idle_records)
        idle_records = create_record();
    mtr_thread *const record = idle_records;
    if (!record) {
        mtr_fail(errno, "no memory for a new thread's scopes: %s", mtr_error_text(errno));
        return NULL;
    }
    const int error = pthread_setspecific(exit_key, record);
    if (error)
        return refuse_key(error);
    idle_records = record->next_idle;
    return record;
}

static int attach(void)
{
    const int saved_errno = errno;
    pthread_mutex_lock(&registry_lock);
    mtr_thread *const self = take_record();
    if (self) {
        atomic_store(&self->id, (uint32_t)gettid());
        /* Pairs with the handshake: it sees us attached, or we see its gate. */
        atomic_store(&self->attached, true);
        atomic_store(&self->shared.gate, MTR_GATE_SHUT);
        mtr_add(&attached_count, 1);
    }
    pthread_mutex_unlock(&registry_lock);
    if (!self)
        return -1;

    metro_self_ = &self->shared;
    if (mtr_is_tracing())
        take_ring(self);
    errno = saved_errno;
    return 0;
}

int mtr_thread_attach(void)
{
    return metro_self_ == &unattached ? attach() : 0;
}

metro_thread_ *metro_attach_(void)
{
    if (attach() != 0)
        mtr_die("this call cannot return that error; a thread that first calls "
                "metro_set_realtime(false) gets it from there");
    return metro_self_;
}

void mtr_threads_reset(void)
{
    pthread_mutex_lock(&registry_lock);
    if (metro_self_ != &unattached && !metro_self_->base && !atomic_load(&metro_self_->borrows) &&
        mtr_self()->stack == &mtr_self()->own) {
        pthread_setspecific(exit_key, NULL);
        detach(mtr_self());
        metro_self_ = &unattached;
    }
    mtr_thread *kept = NULL;
    for (mtr_thread *thread = mtr_threads(), *next; thread; thread = next) {
        next = thread->next;
        if (!atomic_load(&thread->attached)) {
            mtr_memory_unmap(thread, record_bytes(thread->own.capacity));
            continue;
        }
        /* Its open scopes will close as usual, so only what they hold goes. */
        mtr_stack_forget(&thread->own);
        thread->next = kept;
        kept = thread;
    }
    atomic_store(&all_records, kept);
    idle_records = NULL;
    pthread_mutex_unlock(&registry_lock);
}
