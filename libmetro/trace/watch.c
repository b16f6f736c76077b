/* A thread that only reads writes no record, and any thread may be renamed. So the writer reads
 * /proc/self/task/ID/stat, for a few threads in each pass. */
#include "trace/watch.h"

#include "base/clock.h"
#include "trace/ring.h"
#include "trace/sighting.h"

#include <string.h>

#define THREADS_PER_PASS 4

/* A thread that writes records shows where it runs, so only its name is wanted. */
#define PASSES_PER_NAME 16U

static void watch(mtr_ring *ring, uint32_t thread, void (*emit)(const mtr_record_head *record))
{
    mtr_sighting seen;
    if (!mtr_sight_thread(0, thread, &seen))
        return;
    mtr_named_record record = {MTR_HEAD(MTR_RECORD_THREAD, record, mtr_now_ns()), "",
                               atomic_load(&ring->role)};
    record.head.thread = thread;
    record.head.cpu = MTR_UNKNOWN_CPU;
    memcpy(record.name, seen.name, sizeof seen.name);
    if (memcmp(record.name, ring->reported_name, sizeof ring->reported_name) != 0)
        emit(&record.head);
    memcpy(ring->reported_name, record.name, sizeof ring->reported_name);

    mtr_record_head running = MTR_HEAD(MTR_RECORD_RUNNING, running, record.head.time_ns);
    running.thread = thread;
    running.cpu = seen.cpu;
    if (seen.state == 'R')
        emit(&running);
}

void mtr_watch_threads(void (*emit)(const mtr_record_head *record))
{
    static mtr_ring *next;
    const bool wants_names = atomic_load(&mtr_ring_pass) % PASSES_PER_NAME == 2;
    next = next ? next : mtr_rings();
    for (int watched = 0; next && watched < THREADS_PER_PASS; next = next->next) {
        const uint32_t thread = atomic_load(&next->thread);
        if (thread && atomic_load(&next->role) != MTR_ROLE_COLLECTOR &&
            (next->was_silent || wants_names)) {
            watch(next, thread, emit);
            watched++;
        }
    }
}
