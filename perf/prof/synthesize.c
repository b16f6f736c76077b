/* synthesize EVENTS: writes a made-up trace to stdout, for tests and benchmarks. Its figures are
 * known exactly, so a report on it can be checked.
 *
 * Time goes in periods of 400 us. In each, the collector runs for 100 us on CPU 0 with a wake-up of
 * 10 us; "worker", on CPU 0, is seen running; and "assister", on CPU 1, stalls twice for 1 to 20
 * us. Halfway through, that thread waits 5.1 ms for memory, once, and misses a deadline. Records
 * come a ring at a time, as the writer leaves them. */
#include "base/clock.h"
#include "trace/ring.h"

#include <metro.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define ORIGIN_NS MTR_SECOND
#define PERIOD_NS (400 * MTR_US)
#define DEADLINE_WORK_NS (6 * MTR_MS)
#define EVENTS_PER_PERIOD 5U
#define PERIODS_PER_PASS 50U
#define MIB (UINT64_C(1) << 20)

enum {
    WORKER = 100,
    ASSISTER,
    COLLECTOR,
};

static void put(mtr_record_head *head, uint32_t thread)
{
    head->thread = thread;
    head->cpu = thread == ASSISTER;
    fwrite(head, 8, head->words, stdout);
}

static void put_named(uint8_t type, uint32_t thread, const char *name, uint64_t value)
{
    mtr_named_record record = {MTR_HEAD(type, record, ORIGIN_NS), "", value};
    mtr_copy_name(record.name, name);
    put(&record.head, thread);
}

static void put_opening(void)
{
    mtr_file_header header = {.version = MTR_TRACE_VERSION};
    memcpy(header.magic, MTR_TRACE_MAGIC, sizeof header.magic);
    fwrite(&header, sizeof header, 1, stdout);
    put_named(MTR_RECORD_START, 0, "synthetic", WORKER);
    mtr_config_record config = {.head = MTR_HEAD(MTR_RECORD_CONFIG, config, ORIGIN_NS),
                                .heap_limit = 64 * MIB,
                                .schedule = METRO_SCHEDULE_TIME,
                                .pressure = METRO_PRESSURE_ADAPT,
                                .utilization = 700000,
                                .window_ns = MTR_MS,
                                .quantum_ns = 100 * MTR_US,
                                .realtime_reserve = 4 * MIB};
    put(&config.head, 0);
    put_named(MTR_RECORD_THREAD, WORKER, "worker", MTR_ROLE_PROGRAM);
    put_named(MTR_RECORD_THREAD, ASSISTER, "assister", MTR_ROLE_PROGRAM);
    put_named(MTR_RECORD_THREAD, COLLECTOR, "metro-collector", MTR_ROLE_COLLECTOR);
}

static void put_period(uint32_t thread, uint64_t period, uint64_t wait_period)
{
    const uint64_t now_ns = ORIGIN_NS + period * PERIOD_NS;
    if (thread == WORKER) {
        put(&MTR_HEAD(MTR_RECORD_RUNNING, mtr_record_head, now_ns), WORKER);
        mtr_memory_record memory = {MTR_HEAD(MTR_RECORD_MEMORY, memory, now_ns),
                                    (20 << 20) + period % PERIODS_PER_PASS * 40000,
                                    32 * MIB,
                                    period * 40000,
                                    21 * MIB,
                                    0};
        put(&memory.head, 0);
    } else if (thread == COLLECTOR) {
        mtr_quantum_record quantum = {MTR_HEAD(MTR_RECORD_QUANTUM, quantum, now_ns + 50 * MTR_US),
                                      100 * MTR_US, 100 * MTR_US, 10 * MTR_US, 0};
        put(&quantum.head, COLLECTOR);
    }
    const bool is_waiting = period - wait_period <= DEADLINE_WORK_NS / PERIOD_NS;
    for (uint64_t half = 0; thread == ASSISTER && !is_waiting && half < 2; half++) {
        mtr_span_record stall = {MTR_HEAD(MTR_RECORD_STALL, stall, now_ns + half * PERIOD_NS / 2),
                                 MTR_US + (2 * period + half) * 7919 % (19 * MTR_US),
                                 MTR_CAUSE_ASSIST};
        put(&stall.head, ASSISTER);
    }
}

static void put_cycle(uint64_t start_ns)
{
    mtr_cycle_record cycle = {.head = MTR_HEAD(MTR_RECORD_CYCLE, cycle, start_ns),
                              .length_ns = PERIODS_PER_PASS * PERIOD_NS,
                              .work_ns = {[MTR_PHASE_MARK] = 4800000, [MTR_PHASE_SWEEP] = 200000},
                              .stretch = 1200000,
                              .locality = 1000000,
                              .live_bytes = 20 * MIB,
                              .objects = 400000,
                              .handles = 400000,
                              .non_null_handles = 400000,
                              .spans = 1408,
                              .swept_bytes = 22 * MIB,
                              .allocated_bytes = 2000000,
                              .waste_bytes = {MIB, 4096, 8192, 16384, 2 * MIB}};
    put(&cycle.head, 0);
}

static void put_long_wait(uint64_t start_ns)
{
    mtr_span_record stall = {MTR_HEAD(MTR_RECORD_STALL, stall, start_ns), 5 * MTR_MS + 100 * MTR_US,
                             MTR_CAUSE_NO_MEMORY};
    put(&stall.head, ASSISTER);
    mtr_deadline_record deadline = {MTR_HEAD(MTR_RECORD_DEADLINE, deadline, start_ns), "frame",
                                    DEADLINE_WORK_NS, start_ns + 2 * MTR_MS};
    put(&deadline.head, ASSISTER);
}

int main(int argc, char **argv)
{
    const uint64_t events = argc == 2 ? strtoull(argv[1], NULL, 10) : 0;
    const uint64_t passes = events / EVENTS_PER_PERIOD / PERIODS_PER_PASS;
    if (!passes) {
        fputs("usage: synthesize EVENTS, of at least 250\n", stderr);
        return 2;
    }
    put_opening();
    for (uint64_t pass = 0; pass < passes; pass++) {
        const uint64_t first = pass * PERIODS_PER_PASS;
        for (uint32_t thread = WORKER; thread <= COLLECTOR; thread++)
            for (uint64_t period = first; period < first + PERIODS_PER_PASS; period++)
                put_period(thread, period, passes / 2 * PERIODS_PER_PASS);
        put_cycle(ORIGIN_NS + first * PERIOD_NS);
        if (pass == passes / 2)
            put_long_wait(ORIGIN_NS + first * PERIOD_NS);
    }
    const uint64_t end_ns = ORIGIN_NS + passes * PERIODS_PER_PASS * PERIOD_NS;
    put(&MTR_HEAD(MTR_RECORD_END, mtr_record_head, end_ns), 0);
    return fflush(stdout) != 0 || ferror(stdout);
}
