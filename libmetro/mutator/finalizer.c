#include "mutator/finalizer.h"

#include "base/message.h"
#include "mutator/allocate.h"
#include "mutator/barrier.h"
#include "mutator/check/check.h"
#include "mutator/root.h"
#include "mutator/weak.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/eventfd.h>
#include <sys/syscall.h>
#include <unistd.h>

#define NO_DESCRIPTOR (-1)

static _Atomic int descriptor = NO_DESCRIPTOR;

/* By syscall, since read, write and close are cancellation points. */
static void use_counter(long call)
{
    const int saved_errno = errno;
    const int fd = atomic_load(&descriptor);
    if (fd != NO_DESCRIPTOR)
        syscall(call, fd, &(uint64_t){1}, sizeof(uint64_t));
    errno = saved_errno;
}

static bool is_empty(void)
{
    return !atomic_load(&mtr_heap.finalizer_queue.metro_word_);
}

void mtr_finalizers_signal(void)
{
    if (!is_empty())
        use_counter(SYS_write);
}

void mtr_finalizer_enqueue(metro_finalizer *finalizer)
{
    metro_handle *const cell = atomic_exchange(&finalizer->cell, NULL);
    if (cell)
        mtr_root_retire(cell);
    finalizer->is_queued = true;
    /* Marking is over, so all of these are black, and none is an old copy. */
    _Atomic uintptr_t *const head = &mtr_heap.finalizer_queue.metro_word_;
    uintptr_t first = atomic_load(head);
    do
        atomic_store(&finalizer->next.metro_word_, first);
    while (!atomic_compare_exchange_weak(head, &first, (uintptr_t)finalizer));
}

metro_finalizer *metro_finalizer_add(const void *object, metro_finalize *run, void *data)
{
    MTR_CHECK_NEW("metro_finalizer_add", &mtr_finalizer_type, object);
    if (!mtr_is_object(object) || !run) {
        mtr_fail(EINVAL, "metro_finalizer_add: %p is not in the heap, or the function is NULL",
                 object);
        return NULL;
    }
    METRO_SCOPE;
    metro_finalizer *const finalizer = mtr_reference_create(&mtr_finalizer_type, object);
    if (!finalizer)
        return NULL;
    finalizer->run = run;
    finalizer->data = data;
    metro_handle *const cell = mtr_root_create(NULL);
    if (!cell) {
        atomic_store(&finalizer->is_claimed, true);
        return NULL;
    }
    mtr_thread *const self = mtr_enter();
    mtr_barrier_set(self, cell, finalizer);
    atomic_store(&finalizer->cell, cell);
    mtr_leave(self);
    metro_return(finalizer);
}

bool metro_finalizer_cancel(metro_finalizer *finalizer)
{
    MTR_CHECK_HELD("metro_finalizer_cancel", finalizer);
    if (!finalizer || atomic_exchange(&finalizer->is_claimed, true))
        return false;
    mtr_thread *const self = mtr_enter();
    metro_handle *const cell = atomic_exchange(&finalizer->cell, NULL);
    if (cell) {
        mtr_barrier_set(self, cell, NULL);
        mtr_root_retire(cell);
    }
    mtr_leave(self);
    return true;
}

/* Holds the first finalizer and its object, and takes it out. NULL if there is none. */
static metro_finalizer *take_first(void **object)
{
    metro_handle *const head = &mtr_heap.finalizer_queue;
    for (;;) {
        mtr_thread *const self = mtr_enter();
        const uintptr_t word = mtr_barrier_peek(self, head);
        metro_finalizer *const first = (metro_finalizer *)word;
        const bool is_taken =
            first &&
            mtr_barrier_swap_if(self, head, word, mtr_barrier_peek(self, &first->next)) == word;
        if (is_taken) {
            mtr_barrier_take(self, word);
            *object = mtr_barrier_get(self, &first->object.target);
            /* The program may keep the finalizer, which must not keep these. */
            mtr_barrier_set(self, &first->object.target, NULL);
            mtr_barrier_set(self, &first->next, NULL);
        }
        mtr_leave(self);
        if (is_taken || !first)
            return first;
    }
}

static bool run_first(void)
{
    METRO_SCOPE;
    void *object = NULL;
    metro_finalizer *const finalizer = take_first(&object);
    if (metro_finalizer_cancel(finalizer))
        finalizer->run(object, finalizer->data);
    return finalizer;
}

size_t metro_finalizers_run(size_t most)
{
    size_t count = 0;
    while (count < most && !is_empty() && run_first())
        count++;
    if (is_empty()) {
        /* If the collector signalled in between, this has just undone it. */
        MTR_RACE_POINT(QUEUE_EMPTY);
        use_counter(SYS_read);
        if (MTR_RULE(SIGNAL_AGAIN))
            mtr_finalizers_signal();
    }
    return count;
}

static int open_counter(void)
{
    return eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
}

int metro_finalizers_fd(void)
{
    int existing = atomic_load(&descriptor);
    if (existing != NO_DESCRIPTOR)
        return existing;
    if (!mtr_could_fit(0))
        return -1;
    const int fd = open_counter();
    if (fd < 0)
        return mtr_fail(errno, "metro_finalizers_fd: no eventfd: %s", mtr_error_text(errno));
    if (!atomic_compare_exchange_strong(&descriptor, &existing, fd)) {
        syscall(SYS_close, fd);
        return existing;
    }
    mtr_finalizers_signal();
    return fd;
}

void mtr_finalizers_after_fork(void)
{
    const int fd = atomic_load(&descriptor);
    if (fd == NO_DESCRIPTOR)
        return;
    /* Closed first, so that this works with every descriptor in use. */
    syscall(SYS_close, fd);
    const int fresh = open_counter();
    const bool is_renewed = fresh == fd || (fresh >= 0 && dup3(fresh, fd, O_CLOEXEC) == fd);
    if (!is_renewed) {
        mtr_warn("the child of fork has lost metro_finalizers_fd: %s", mtr_error_text(errno));
        atomic_store(&descriptor, NO_DESCRIPTOR);
    }
    if (fresh >= 0 && fresh != fd)
        syscall(SYS_close, fresh);
    mtr_finalizers_signal();
}

void mtr_finalizers_reset(void)
{
    const int fd = atomic_exchange(&descriptor, NO_DESCRIPTOR);
    if (fd != NO_DESCRIPTOR)
        syscall(SYS_close, fd);
}
