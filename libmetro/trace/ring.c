#include "trace/ring.h"

#include "base/clock.h"
#include "base/memory.h"

#include <errno.h>
#include <sched.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

_Atomic uint32_t mtr_ring_pass;
mtr_counter mtr_ringless_drops;

static _Atomic(mtr_ring *) all_rings;

mtr_ring *mtr_rings(void)
{
    return atomic_load(&all_rings);
}

mtr_ring *mtr_ring_take(void)
{
    /* The exchange pairs with mtr_ring_give, and hands over the producer's fields. */
    for (mtr_ring *ring = mtr_rings(); ring; ring = ring->next)
        if (!atomic_load(&ring->is_taken) && !atomic_exchange(&ring->is_taken, true))
            return ring;
    const int saved_errno = errno;
    mtr_ring *const ring = mtr_memory_map(sizeof *ring);
    errno = saved_errno;
    if (!ring)
        return NULL;
    atomic_init(&ring->is_taken, true);
    ring->next = mtr_rings();
    while (!atomic_compare_exchange_weak(&all_rings, &ring->next, ring))
        continue;
    return ring;
}

void mtr_ring_give(mtr_ring *ring)
{
    if (!ring)
        return;
    atomic_store(&ring->thread, 0);
    atomic_store(&ring->is_taken, false);
}

void mtr_ring_adopt(mtr_ring *ring, mtr_trace_role role)
{
    if (!ring)
        return;
    atomic_store(&ring->role, role);
    atomic_store(&ring->thread, (uint32_t)gettid());
    mtr_named_record record = {MTR_HEAD(MTR_RECORD_THREAD, record, mtr_now_ns()), "", role};
    prctl(PR_GET_NAME, record.name);
    mtr_ring_put(ring, &record.head);
}

void mtr_ring_touch(mtr_ring *ring)
{
    if (!ring || ring->is_touched)
        return;
    ring->is_touched = true;
    /* Only the words never yet written: the consumer may be reading the others. */
    const uint64_t put = mtr_read(&ring->put_words);
    if (put < MTR_RING_WORDS)
        memset(ring->words + put, 0, (MTR_RING_WORDS - put) * sizeof *ring->words);
}

uint16_t mtr_current_cpu(void)
{
    const int cpu = sched_getcpu();
    return cpu < 0 ? MTR_UNKNOWN_CPU : (uint16_t)cpu;
}

void mtr_ring_put_as_is(mtr_ring *ring, const mtr_record_head *head)
{
    if (!ring) {
        mtr_add(&mtr_ringless_drops, 1);
        return;
    }
    const uint64_t put = mtr_read(&ring->put_words);
    /* Pairs with the consumer's release, after which it no longer reads those words. */
    const uint64_t drained = atomic_load_explicit(&ring->drained_words, memory_order_acquire);
    if (put + head->words - drained > MTR_RING_WORDS) {
        mtr_write(&ring->dropped, mtr_read(&ring->dropped) + 1);
        return;
    }
    for (size_t i = 0; i < head->words; i++)
        memcpy(&ring->words[(put + i) % MTR_RING_WORDS], (const char *)head + 8 * i, 8);
    /* Pairs with the consumer's acquire, so that it sees whole records only. */
    atomic_store_explicit(&ring->put_words, put + head->words, memory_order_release);
}

void mtr_ring_put(mtr_ring *ring, mtr_record_head *head)
{
    head->thread = ring ? atomic_load_explicit(&ring->thread, memory_order_relaxed) : 0;
    head->cpu = mtr_current_cpu();
    mtr_ring_put_as_is(ring, head);
}

bool mtr_ring_note_running(mtr_ring *ring)
{
    const uint32_t pass = atomic_load_explicit(&mtr_ring_pass, memory_order_relaxed);
    const uint16_t cpu = mtr_current_cpu();
    if (!ring || (ring->noted_pass == pass && ring->noted_cpu == cpu))
        return false;
    ring->noted_pass = pass;
    ring->noted_cpu = cpu;
    mtr_record_head record = MTR_HEAD(MTR_RECORD_RUNNING, record, mtr_now_ns());
    mtr_ring_put(ring, &record);
    return true;
}

void mtr_copy_name(char field[MTR_NAME_BYTES], const char *name)
{
    if (!name)
        return;
    size_t length = strnlen(name, MTR_NAME_BYTES);
    while (length > MTR_NAME_BYTES - 4 && ((unsigned char)name[length] & 0xc0) == 0x80)
        length--;
    memcpy(field, name, length);
}
