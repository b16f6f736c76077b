/* There is one check at a time, so one ring serves for all. The program's threads write nothing:
 * the helper records their stops, and looks where they run, for metro-prof to tell whose core it
 * took. */
#include "live/tracing.h"

#include "base/clock.h"
#include "trace/sighting.h"
#include "trace/writer.h"

#include <metro.h>
#include <string.h>

#define SIGHTING_INTERVAL_NS (25 * MTR_MS)
#define THREADS_PER_SIGHTING 4

static const mtr_trace_phase phase_of[MTR_STAGES] = {
    [MTR_STAGE_STOP] = MTR_PHASE_HANDSHAKE, [MTR_STAGE_KERNEL] = MTR_PHASE_ROOTS,
    [MTR_STAGE_MARK] = MTR_PHASE_MARK,      [MTR_STAGE_SWEEP] = MTR_PHASE_SWEEP,
    [MTR_STAGE_LIST] = MTR_PHASE_MARK,      [MTR_STAGE_RELEASE] = MTR_PHASE_RELEASE,
};

static mtr_ring *ring;
static const mtr_stop *stopping;
static mtr_cycle_record cycle;
static mtr_span_record phase;
static uint64_t sighting_due_ns;

bool mtr_live_trace_start(const mtr_settings *settings, const char *pattern)
{
    const mtr_config_record config = {
        .head = MTR_HEAD(MTR_RECORD_CONFIG, config, mtr_now_ns()),
        .schedule = METRO_SCHEDULE_TIME,
        .pressure = METRO_PRESSURE_ADAPT,
        .utilization = (uint64_t)(settings->utilization * MTR_MILLION + 0.5),
        .window_ns = MTR_QUANTA_IN_WINDOW * settings->quantum_ns,
        .quantum_ns = settings->quantum_ns,
        .leak_check_pause_ns = settings->pause_ns ? settings->pause_ns : MTR_LEAST_DEFAULT_PAUSE_NS,
    };
    ring = ring ? ring : mtr_ring_take();
    return mtr_trace_start(pattern, &config.head) == 0;
}

uint32_t mtr_live_trace_thread(void)
{
    return mtr_trace_thread_id();
}

void mtr_live_trace_forget(void)
{
    mtr_trace_forget();
}

static void sight(uint32_t tid)
{
    mtr_sighting seen;
    if (!mtr_sight_thread(stopping->pid, tid, &seen))
        return;
    mtr_named_record name = {MTR_HEAD(MTR_RECORD_THREAD, name, mtr_now_ns()), "", MTR_ROLE_PROGRAM};
    mtr_record_head running = MTR_HEAD(MTR_RECORD_RUNNING, running, name.head.time_ns);
    memcpy(name.name, seen.name, sizeof seen.name);
    name.head.thread = running.thread = tid;
    name.head.cpu = MTR_UNKNOWN_CPU;
    running.cpu = seen.cpu;
    mtr_ring_put_as_is(ring, &name.head);
    if (seen.state == 'R')
        mtr_ring_put_as_is(ring, &running);
}

static void sight_some(uint64_t now_ns)
{
    static size_t next;
    const mtr_stopped_thread *const known = stopping->threads.items;
    const size_t count = stopping->threads.count;
    for (size_t i = 0; i < mtr_min(count, THREADS_PER_SIGHTING); i++)
        sight(known[next++ % count].tid);
    sighting_due_ns = now_ns + SIGHTING_INTERVAL_NS;
}

static void end_phase(void)
{
    if (phase.head.type)
        mtr_ring_put(ring, &phase.head);
    phase.head.type = 0;
}

static void add_work(mtr_stage stage, uint64_t start_ns, uint64_t end_ns, uint64_t cpu_ns)
{
    if (phase.value != phase_of[stage])
        end_phase();
    if (!phase.head.type)
        phase = (mtr_span_record){MTR_HEAD(MTR_RECORD_PHASE, phase, start_ns), 0, phase_of[stage]};
    phase.length_ns = end_ns - phase.head.time_ns;
    cycle.work_ns[phase_of[stage]] += cpu_ns;
}

void mtr_live_trace_begin(const mtr_stop *stop)
{
    stopping = stop;
    cycle = (mtr_cycle_record){.head = MTR_HEAD(MTR_RECORD_CYCLE, cycle, mtr_now_ns()),
                               .locality = (uint64_t)MTR_MILLION};
    phase.head.type = 0;
    sighting_due_ns = 0;
    if (!mtr_is_tracing() || !ring)
        return;
    /* Each check has a new helper, so they go under the thread that starts them. */
    mtr_named_record self = {MTR_HEAD(MTR_RECORD_THREAD, self, cycle.head.time_ns), "metro-leaks",
                             MTR_ROLE_COLLECTOR};
    atomic_store(&ring->role, MTR_ROLE_COLLECTOR);
    atomic_store(&ring->thread, stop->spared[0]);
    mtr_ring_put(ring, &self.head);
}

void mtr_live_trace_run(const mtr_run *run)
{
    if (!mtr_is_tracing())
        return;
    if (run->end_ns >= sighting_due_ns)
        sight_some(run->end_ns);
    mtr_quantum_record record = {MTR_HEAD(MTR_RECORD_QUANTUM, record, run->start_ns),
                                 run->end_ns - run->start_ns, run->cpu_ns, run->wake_up_ns, false};
    record.head.thread = stopping->spared[0];
    record.head.cpu = run->cpu;
    mtr_ring_put_as_is(ring, &record.head);
    add_work(run->stage, run->start_ns, run->end_ns, run->cpu_ns);
}

void mtr_live_trace_stop(void)
{
    const mtr_stopped_thread *const known = stopping->threads.items;
    uint64_t start_ns = MTR_NEVER;
    uint64_t end_ns = 0;
    for (size_t i = 0; mtr_is_tracing() && i < stopping->threads.count; i++) {
        if (!known[i].released_ns)
            continue;
        mtr_span_record record = {MTR_HEAD(MTR_RECORD_STALL, record, known[i].asked_ns),
                                  known[i].released_ns - known[i].asked_ns, MTR_CAUSE_LEAK_CHECK};
        record.head.thread = known[i].tid;
        record.head.cpu = MTR_UNKNOWN_CPU;
        mtr_ring_put_as_is(ring, &record.head);
        start_ns = mtr_min(start_ns, known[i].asked_ns);
        end_ns = mtr_max(end_ns, known[i].released_ns);
    }
    if (end_ns)
        add_work(MTR_STAGE_STOP, start_ns, end_ns, end_ns - start_ns);
    sighting_due_ns = 0;
}

void mtr_live_trace_end(bool is_finished, uint64_t reached_bytes, uint64_t reached_blocks)
{
    if (!mtr_is_tracing())
        return;
    end_phase();
    cycle.length_ns = mtr_now_ns() - cycle.head.time_ns;
    cycle.live_bytes = reached_bytes;
    cycle.objects = reached_blocks;
    if (is_finished)
        mtr_ring_put(ring, &cycle.head);
}
