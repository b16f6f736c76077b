/* The reader and the analysis, on traces that are made here a record at a time. */
#include "prof/analysis.h"
#include "support/tap.h"

#include <metro.h>
#include <stdlib.h>
#include <string.h>

static uint64_t words[1 << 16] = {0, MTR_TRACE_VERSION};
static size_t word_count = 2;

/* Times are in microseconds, from one second. */
static uint64_t at(uint64_t time_us)
{
    return MTR_SECOND + time_us * MTR_US;
}

static void add(uint8_t type, uint32_t thread_id, uint16_t cpu, uint64_t time_us,
                const uint64_t *fields, size_t count)
{
    const mtr_record_head head = {type, (uint8_t)(2 + count), cpu, thread_id, at(time_us)};
    CHECK(word_count + head.words <= COUNT_OF(words));
    memcpy(words + word_count, &head, sizeof head);
    memcpy(words + word_count + 2, fields, 8 * count);
    word_count += head.words;
}

#define ADD(type, thread, cpu, time_us, ...)                                      \
    add(MTR_RECORD_##type, thread, cpu, time_us, (const uint64_t[]){__VA_ARGS__}, \
        COUNT_OF(((const uint64_t[]){__VA_ARGS__})))

static void add_quantum(uint16_t cpu, uint64_t time_us, uint64_t length_us)
{
    ADD(QUANTUM, 9, cpu, time_us, length_us * MTR_US, length_us * MTR_US);
}

static void add_deadline(uint16_t cpu, uint64_t start_us, uint64_t due_us, uint64_t end_us)
{
    ADD(DEADLINE, 1, cpu, start_us, 0, 0, 0, 0, 0, 0, (end_us - start_us) * MTR_US, at(due_us));
}

static recording read_bytes(size_t count)
{
    memcpy(words, MTR_TRACE_MAGIC, sizeof *words);
    FILE *const file = fmemopen(words, count, "r");
    const recording trace = recording_read(mtr_reader_open(file));
    fclose(file);
    return trace;
}

static analysis *analysed(void)
{
    return analyse(read_bytes(8 * word_count));
}

static void cut_anywhere(void)
{
    for (uint64_t i = 0; i < 5; i++)
        ADD(STALL, 1, 0, 100 * i, 1000, MTR_CAUSE_SLOWED);
    ADD(END, 0, 0, 500, 0);
    for (size_t size = 1; size <= 8 * word_count; size++) {
        recording trace = read_bytes(size);
        CHECK_CMP(trace.reader.state, ==,
                  size < 8 * word_count ? MTR_READ_CUT_SHORT : MTR_READ_WHOLE);
        CHECK_CMP(trace.events.count, ==, mtr_min(mtr_excess(size, 16) / 32, 5));
        recording_free(&trace);
    }
    /* As a file system may leave it after a power cut. */
    recording trace = read_bytes(8 * word_count + 64);
    CHECK(trace.reader.state == MTR_READ_DAMAGED && trace.events.count == 5);
    recording_free(&trace);
}

static void skips_the_unknown(void)
{
    static const uint64_t longest[253] = {7000, MTR_CAUSE_SLOWED};
    add(200, 1, 0, 0, longest, COUNT_OF(longest));
    add(MTR_RECORD_STALL, 1, 0, 100, longest, COUNT_OF(longest));
    ADD(STALL, 1, 0, 200, 3000);
    ADD(STALL, 1, 0, 300, 2000, 99);
    analysis *const it = analysed();
    CHECK_CMP(it->trace.reader.skipped, ==, 1);
    CHECK_CMP(it->causes[MTR_CAUSE_SLOWED].total_ns, ==, 7000);
    CHECK_CMP(it->causes[MTR_CAUSE_ASSIST].total_ns, ==, 3000);
    CHECK_CMP(it->causes[CAUSE_UNKNOWN].total_ns, ==, 2000);
    analysis_free(it);
}

static void sorts_events(void)
{
    uint64_t seed = tap_seed(1);
    uint64_t sum = 0;
    for (uint64_t i = 0; i < 5001; i++) {
        const uint64_t time_us = tap_random(&seed) % 3000;
        ADD(STALL, 1, 0, time_us, i);
        sum += i * at(time_us);
    }
    recording trace = read_bytes(8 * word_count);
    for (size_t i = 0; i < trace.events.count; i++) {
        CHECK(!i || trace.events.items[i - 1].start_ns <= trace.events.items[i].start_ns);
        sum -= trace.events.items[i].length_ns * trace.events.items[i].start_ns;
    }
    CHECK_CMP(sum, ==, 0);
    recording_free(&trace);
}

static void charges_only_a_shared_core(void)
{
    ADD(RUNNING, 1, 0, 0, 0);
    add_quantum(1, 1000, 900); /* another core */
    add_quantum(0, 2000, 100);
    ADD(RUNNING, 1, 1, 3000, 0);
    add_quantum(0, 4000, 800); /* it has left */
    add_quantum(1, 5000, 20);
    add_quantum(1, 900000, 700); /* it has long been asleep */
    ADD(STALL, 1, 1, 1000000, 5 * MTR_MS, MTR_CAUSE_COLLECT);
    add_quantum(1, 1001000, 600); /* it asked to wait */
    analysis *const it = analysed();
    CHECK_CMP(it->pauses[PROGRAM].total_ns, ==, 120 * MTR_US);
    CHECK_CMP(it->pauses[COLLECTOR].total_ns, ==, 3120 * MTR_US);
    CHECK_CMP(judged_pause_ns(it), ==, 900 * MTR_US);
    analysis_free(it);

    ADD(CONFIG, 0, 0, 0, 0, METRO_SCHEDULE_CONCURRENT);
    analysis *const apart = analysed();
    CHECK_CMP(judged_pause_ns(apart), ==, 100 * MTR_US);
    CHECK_BETWEEN(judged_utilization(apart, MTR_MS), 0.8999, 0.9001);
    analysis_free(apart);
}

static void counts_an_overlap_once(void)
{
    ADD(STALL, 1, 0, 0, 500 * MTR_US, MTR_CAUSE_NO_MEMORY);
    add_quantum(0, 100, 100);
    add_quantum(0, 450, 100);
    /* Preempted for all but 30 us. */
    ADD(QUANTUM, 9, 0, 1000, 4 * MTR_MS, 30 * MTR_US, 10 * MTR_US);
    analysis *const it = analysed();
    CHECK_CMP(it->moment_count, ==, 2);
    CHECK_CMP(it->moments[0].length_ns, ==, 550 * MTR_US);
    CHECK_CMP(it->moments[0].cause, ==, MTR_CAUSE_NO_MEMORY);
    CHECK_CMP(it->moments[1].length_ns, ==, 40 * MTR_US);
    analysis_free(it);
}

static void judges_deadlines(void)
{
    add_quantum(0, 100, 100);
    add_deadline(0, 0, 300, 300);
    add_deadline(0, 0, 300, 400);
    add_deadline(0, 0, 300, 401);
    add_deadline(1, 0, 300, 402);
    ADD(STALL, 1, 1, 1000, 900 * MTR_US, MTR_CAUSE_COLLECT);
    add_deadline(1, 1000, 1500, 2000);
    analysis *const it = analysed();
    CHECK_CMP(it->trace.deadlines.items[0].count, ==, 5);
    CHECK_CMP(it->worst_miss_count, ==, 4);
    CHECK(it->worst_misses[0].verdict == BY_METRO &&
          it->worst_misses[0].cause == MTR_CAUSE_COLLECT);
    CHECK(it->worst_misses[1].verdict == NOT_METRO);
    CHECK(it->worst_misses[2].verdict == PARTLY);
    CHECK(it->worst_misses[3].verdict == BY_METRO && it->worst_misses[3].cause == CAUSE_QUANTUM);
    analysis_free(it);
}

static void names_are_printable(void)
{
    char text[] = "caf\xc3\xa9 \xf0\x9f\x9a\x87 \x1b[2J \xc2\x9b \xc0\xaf \xed\xa0\x80 \xe2\x82";
    make_printable(text);
    CHECK(strcmp(text, "caf\xc3\xa9 \xf0\x9f\x9a\x87 ?[2J ?? ?? ??? ??") == 0);
}

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    tap_case("a trace cut at any byte is read to its last whole record", cut_anywhere);
    tap_case("unknown records, fields and causes are skipped", skips_the_unknown);
    tap_case("events are put in the order of time", sorts_events);
    tap_case("a thread loses only the quanta on its core", charges_only_a_shared_core);
    tap_case("a stall and a quantum that overlap are one pause", counts_an_overlap_once);
    tap_case("a missed deadline is laid to Metro only if it would have been met", judges_deadlines);
    tap_case("controls and broken UTF-8 are not printed", names_are_printable);
    return tap_end();
}
