#include "mutator/handshake.h"
#include "mutator/root.h"
#include "pacer/pacer.h"
#include "pacer/runtime.h"

#include <string.h>

static struct metro_stats gather(void)
{
    return (struct metro_stats){
        .cycles = mtr_read(&mtr_pacer.cycles),
        .heap_limit = mtr_heap.limit_bytes,
        .resident_bytes = mtr_read(&mtr_heap.resident_bytes),
        .used_bytes = mtr_read(&mtr_heap.used_pages) * MTR_PAGE_SIZE,
        .live_bytes = mtr_read(&mtr_pacer.live_bytes),
        .live_objects = mtr_read(&mtr_pacer.live_objects),
        .allocated_bytes = mtr_read(&mtr_heap.allocated_bytes),
        .failed_allocations = mtr_read(&mtr_pacer.failed_allocations),
        .moved_objects = mtr_read(&mtr_pacer.moved_objects),
        .copied_bytes = mtr_read(&mtr_pacer.copied_bytes),
        .cancelled_moves = mtr_read(&mtr_pacer.cancelled_moves),
        .collector_ns = mtr_read(&mtr_pacer.collector_ns),
        .quanta = mtr_read(&mtr_pacer.quanta),
        .longest_quantum_ns = mtr_read(&mtr_pacer.longest_quantum_ns),
        .longest_step_ns = mtr_read(&mtr_pacer.longest_step_ns),
        .stalls = mtr_read(&mtr_pacer.stalls),
        .longest_stall_ns = mtr_read(&mtr_pacer.longest_stall_ns),
        .roots = mtr_root_count(),
        .threads = mtr_thread_count(),
        .uses_membarrier = !(mtr_phase() & MTR_FENCE),
    };
}

void metro_stats(struct metro_stats *stats, size_t size)
{
    if (!stats)
        return;
    memset(stats, 0, size);
    if (mtr_runtime_is_running()) {
        const struct metro_stats all = gather();
        memcpy(stats, &all, mtr_min(size, sizeof all));
    }
}
