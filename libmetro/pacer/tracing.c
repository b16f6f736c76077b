/* Each program thread has a ring, and so has the collector thread. What the collector learns of the
 * heap goes to a third kind, which belongs to whoever has the turn: taking the turn orders its
 * producers. */
#include "pacer/tracing.h"

#include "base/clock.h"
#include "base/options.h"
#include "pacer/pacer.h"
#include "trace/probe.h"

#include <string.h>

#define MEMORY_INTERVAL_NS MTR_MS
#define LEAST_HOLDUP_NS MTR_MS

_Static_assert((int)MTR_ACTIVITIES == MTR_PHASES && (int)MTR_RELEASING == MTR_PHASE_RELEASE &&
                   (int)MTR_STALL_NO_MEMORY == MTR_CAUSE_NO_MEMORY,
               "the format's numbers are the pacer's");

static mtr_ring *quantum_ring;
static mtr_ring *turn_ring;
static mtr_counter trigger_bytes;

/* Collector only. */
static struct {
    uint64_t cycle_start_ns;
    uint64_t predicted_ns;
    uint64_t swept_bytes;
    mtr_activity phase;
    uint64_t phase_start_ns;
    uint64_t memory_due_ns;
    uint64_t holdup_due_ns;
    uint64_t holdup_since_ns;
} tracing;

static uint64_t millionths(double share)
{
    return (uint64_t)(share * MTR_MILLION + 0.5);
}

static mtr_config_record describe_config(double utilization)
{
    const metro_config *const config = &mtr_pacer.config;
    return (mtr_config_record){
        .head = MTR_HEAD(MTR_RECORD_CONFIG, mtr_config_record, mtr_pacer_clock.now_ns()),
        .heap_limit = config->heap_limit,
        .schedule = config->schedule,
        .pressure = config->pressure,
        .utilization = millionths(utilization),
        .window_ns = config->window,
        .quantum_ns = config->quantum,
        .collector_cpu = (uint64_t)mtr_options_cpu(config) + 1,
        .collector_priority = (uint64_t)config->collector_priority,
        .prefault = config->prefault || config->huge_pages,
        .lock = config->lock,
        .stress = config->stress,
        .realtime_reserve = config->realtime_reserve,
    };
}

int mtr_tracing_start(void)
{
    memset(&tracing, 0, sizeof tracing);
    if (!mtr_pacer.config.trace)
        return 0;
    const mtr_config_record config = describe_config(mtr_pacer.config.utilization);
    if (mtr_trace_start(mtr_pacer.config.trace, &config.head) != 0)
        return -1;
    quantum_ring = quantum_ring ? quantum_ring : mtr_ring_take();
    turn_ring = turn_ring ? turn_ring : mtr_ring_take();
    if (mtr_heap.prefaulted) {
        mtr_ring_touch(quantum_ring);
        mtr_ring_touch(turn_ring);
    }
    return 0;
}

static uint64_t used_bytes(void)
{
    return mtr_read(&mtr_heap.used_pages) * MTR_PAGE_SIZE;
}

static void put_memory(mtr_ring *ring, uint64_t now_ns)
{
    mtr_memory_record record = {
        MTR_HEAD(MTR_RECORD_MEMORY, record, now_ns),
        used_bytes(),
        mtr_excess(mtr_read(&mtr_heap.resident_bytes), mtr_heap_untouched_table_bytes()),
        mtr_read(&mtr_heap.allocated_bytes),
        mtr_read(&trigger_bytes),
        mtr_read(&mtr_heap.available_bytes)};
    mtr_ring_put(ring, &record.head);
}

static void sample_memory(uint64_t now_ns)
{
    put_memory(turn_ring, now_ns);
    tracing.memory_due_ns = now_ns + MEMORY_INTERVAL_NS;
}

void mtr_tracing_stop(void)
{
    if (mtr_is_tracing())
        sample_memory(mtr_pacer_clock.now_ns());
    mtr_trace_stop();
}

static void end_phase(uint64_t now_ns)
{
    const uint64_t length_ns = mtr_excess(now_ns, tracing.phase_start_ns);
    MTR_PROBE(phase, (uint32_t)tracing.phase, tracing.phase_start_ns, length_ns);
    mtr_span_record record = {MTR_HEAD(MTR_RECORD_PHASE, record, tracing.phase_start_ns), length_ns,
                              tracing.phase};
    if (mtr_is_tracing())
        mtr_ring_put(turn_ring, &record.head);
    tracing.phase_start_ns = now_ns;
}

void mtr_tracing_step(mtr_activity activity, uint64_t start_ns, uint64_t end_ns)
{
    /* Moving has a handshake for each batch, so later handshakes stay in the phase before them. */
    if (activity != tracing.phase && activity != MTR_HANDSHAKING) {
        end_phase(start_ns);
        tracing.phase = activity;
        if (activity == MTR_SWEEPING) {
            tracing.swept_bytes = used_bytes();
            tracing.memory_due_ns = 0; /* the heap is at its fullest */
        }
    }
    if (mtr_is_tracing() && end_ns >= tracing.memory_due_ns)
        sample_memory(end_ns);
}

void mtr_tracing_look(uint64_t now_ns, double trigger_level_bytes, double bytes_to_go)
{
    if (!mtr_is_tracing())
        return;
    /* With no limit, a cycle starts when the heap has grown enough. */
    if (!mtr_pacer.config.heap_limit)
        trigger_level_bytes =
            (double)mtr_excess(used_bytes(), mtr_read(&mtr_heap.available_bytes)) + bytes_to_go;
    mtr_write(&trigger_bytes, (uint64_t)mtr_larger(trigger_level_bytes, 0));
    if (now_ns >= tracing.memory_due_ns)
        sample_memory(now_ns);
}

/* A holdup may never end, so it is recorded each time that it has grown by a sixteenth. */
void mtr_tracing_holdup(const mtr_thread *blocker, uint64_t since_ns, uint64_t now_ns)
{
    if (!mtr_is_tracing() || now_ns - since_ns < LEAST_HOLDUP_NS ||
        (since_ns == tracing.holdup_since_ns && now_ns < tracing.holdup_due_ns))
        return;
    tracing.holdup_since_ns = since_ns;
    tracing.holdup_due_ns = now_ns + (now_ns - since_ns) / 16;
    mtr_holdup_record record = {MTR_HEAD(MTR_RECORD_HOLDUP, record, since_ns), now_ns - since_ns,
                                atomic_load(&blocker->id), mtr_borrow_depth(blocker) != 0};
    mtr_ring_put(turn_ring, &record.head);
}

void mtr_tracing_cycle_start(uint64_t now_ns, mtr_forecast forecast)
{
    tracing.cycle_start_ns = tracing.phase_start_ns = now_ns;
    tracing.phase = MTR_HANDSHAKING;
    tracing.predicted_ns = (uint64_t)forecast.cycle_ns;
}

void mtr_tracing_cycle_end(const mtr_cycle_report *report, const mtr_cycle_sample *sample,
                           const uint64_t work_ns[MTR_ACTIVITIES], uint64_t now_ns)
{
    const uint64_t length_ns = mtr_excess(now_ns, tracing.cycle_start_ns);
    end_phase(now_ns);
    MTR_PROBE(cycle, report->marked.bytes, tracing.cycle_start_ns, length_ns);
    if (!mtr_is_tracing())
        return;
    const mtr_sweep_totals *const swept = &report->swept;
    mtr_cycle_record record = {
        .head = MTR_HEAD(MTR_RECORD_CYCLE, record, tracing.cycle_start_ns),
        .length_ns = length_ns,
        .predicted_ns = tracing.predicted_ns,
        .stretch = millionths(sample->stretch),
        .locality = millionths(sample->locality < 0 ? 1 : sample->locality),
        .live_bytes = report->marked.bytes,
        .objects = report->marked.objects,
        .handles = report->marked.handles,
        .non_null_handles = report->marked.non_null_handles,
        .root_slots = (uint64_t)sample->root_slots,
        .spans = swept->spans,
        .swept_bytes = tracing.swept_bytes,
        .copied_bytes = report->moved.copied_bytes,
        .allocated_bytes = (uint64_t)sample->allocated_bytes,
        .waste_bytes = {report->marked.slack_bytes, swept->page_end_bytes, swept->unused_bytes,
                        swept->unfinished_bytes, swept->just_freed_bytes},
    };
    memcpy(record.work_ns, work_ns, sizeof record.work_ns);
    mtr_ring_put(turn_ring, &record.head);
    tracing.memory_due_ns = 0;
}

void mtr_tracing_collector_thread(void)
{
    if (mtr_is_tracing())
        mtr_ring_adopt(quantum_ring, MTR_ROLE_COLLECTOR);
}

void mtr_tracing_quantum(uint64_t start_ns, uint64_t end_ns, uint64_t cpu_ns, double wake_up_ns,
                         bool is_breach)
{
    MTR_PROBE(quantum, cpu_ns, start_ns, end_ns - start_ns);
    if (!mtr_is_tracing())
        return;
    mtr_quantum_record record = {MTR_HEAD(MTR_RECORD_QUANTUM, record, start_ns), end_ns - start_ns,
                                 cpu_ns, (uint64_t)wake_up_ns, is_breach};
    mtr_ring_put(quantum_ring, &record.head);
}

static void put_own(mtr_record_head *record)
{
    mtr_ring_put(mtr_thread_ring(mtr_self()), record);
}

void mtr_tracing_stall(mtr_trace_cause cause, uint64_t start_ns, uint64_t end_ns)
{
    MTR_PROBE(stall, (uint32_t)cause, start_ns, end_ns - start_ns);
    mtr_span_record record = {MTR_HEAD(MTR_RECORD_STALL, record, start_ns), end_ns - start_ns,
                              cause};
    if (mtr_is_tracing())
        put_own(&record.head);
}

/* Between cycles the collector seldom looks, and would miss a burst. */
void mtr_tracing_allocating(mtr_thread *self)
{
    mtr_ring *const ring = mtr_thread_ring(self);
    if (mtr_ring_note_running(ring))
        put_memory(ring, mtr_pacer_clock.now_ns());
}

void mtr_tracing_failure(void)
{
    if (mtr_is_tracing())
        put_own(&MTR_HEAD(MTR_RECORD_FAILURE, mtr_record_head, mtr_pacer_clock.now_ns()));
}

void mtr_tracing_config(void)
{
    if (!mtr_is_tracing())
        return;
    mtr_config_record record = describe_config(atomic_load(&mtr_pacer.utilization));
    put_own(&record.head);
}

void metro_trace_mark(const char *name)
{
    MTR_PROBE(mark, name, 0, 0);
    if (!mtr_is_tracing())
        return;
    mtr_named_record record = {MTR_HEAD(MTR_RECORD_MARK, record, mtr_pacer_clock.now_ns()), "", 0};
    mtr_copy_name(record.name, name);
    put_own(&record.head);
}

void metro_trace_deadline(const char *name, uint64_t start, uint64_t deadline)
{
    MTR_PROBE(deadline, name, start, deadline);
    if (!mtr_is_tracing())
        return;
    const uint64_t now_ns = mtr_pacer_clock.now_ns();
    start = mtr_min(start, now_ns);
    mtr_deadline_record record = {MTR_HEAD(MTR_RECORD_DEADLINE, record, start), "", now_ns - start,
                                  deadline};
    mtr_copy_name(record.name, name);
    put_own(&record.head);
}
