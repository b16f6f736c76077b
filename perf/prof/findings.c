#include "prof/findings.h"

#include <inttypes.h>
#include <metro.h>

/* The machine's own interrupts take this much of a window, or more. */
#define UTILIZATION_TOLERANCE 0.05

#define SAY(list, ...) APPEND(*(list), sentence_of(__VA_ARGS__))

sentence describe_options(const analysis *it)
{
    const mtr_config_record *const config = &it->trace.config;
    if (!config->head.type)
        return sentence_of("the options are not in the trace");
    if (config->leak_check_pause_ns)
        return sentence_of("leak checks, utilization %s of %s, quantum %s, pause %s",
                           SHARE(it->target), TIME(config->window_ns), TIME(config->quantum_ns),
                           TIME(config->leak_check_pause_ns));
    return sentence_of(
        "schedule %s, utilization %s of %s, quantum %s, pressure %s, %s%s%s",
        schedule_name(config->schedule), SHARE(it->target), TIME(config->window_ns),
        TIME(config->quantum_ns), config->pressure == METRO_PRESSURE_FAIL ? "fail" : "adapt",
        config->heap_limit ? "heap_limit " : "no heap_limit",
        config->heap_limit ? SIZE(config->heap_limit) : "", config->stress ? ", stress" : "");
}

sentence describe_cores(const analysis *it)
{
    const uint64_t shared = it->causes[CAUSE_QUANTUM].count;
    const uint64_t quanta = mtr_max(it->pauses[COLLECTOR].count, shared);
    if (!quanta)
        return sentence_of("The collector thread never ran.");
    if (!shared)
        return sentence_of("The collector thread did not share a core with a program thread.");
    return sentence_of("The collector thread shared a core with a program thread in %" PRIu64
                       " of %" PRIu64 " quanta (%s).",
                       shared, quanta, SHARE((double)shared / (double)quanta));
}

static bool covers(const mtr_record_head *head, uint64_t length_ns, uint64_t time_ns)
{
    return head->time_ns <= time_ns && time_ns <= head->time_ns + length_ns;
}

sentence describe_context(const analysis *it, uint64_t time_ns)
{
    const recording *const trace = &it->trace;
    phrase cycle = {""};
    phrase phase = {""};
    const mtr_named_record *mark = NULL;
    for (size_t i = 0; i < trace->cycles.count; i++)
        if (covers(&trace->cycles.items[i].head, trace->cycles.items[i].length_ns, time_ns))
            cycle = phrase_of(", cycle %zu", i + 1);
    for (size_t i = 0; i < trace->phases.count; i++)
        if (covers(&trace->phases.items[i].head, trace->phases.items[i].length_ns, time_ns))
            phase = phrase_of(", %s phase", phase_names[trace->phases.items[i].value]);
    for (size_t i = 0; i < trace->marks.count; i++) {
        const mtr_named_record *const next = &trace->marks.items[i];
        if (next->head.time_ns <= time_ns && (!mark || next->head.time_ns >= mark->head.time_ns))
            mark = next;
    }
    return sentence_of("at %.4f s%s%s%s", (double)mtr_excess(time_ns, trace->start_ns) / 1e9,
                       cycle.text, phase.text,
                       mark ? phrase_of(", after \"%s\"", name_phrase(mark->name).text).text : "");
}

sentences describe_moments(const analysis *it)
{
    sentences said = {0};
    for (const moment *worst = it->moments; worst < it->moments + it->moment_count; worst++)
        SAY(&said, "%s lost %s: %s, %s.", thread_phrase(&it->trace, worst->thread).text,
            TIME(worst->length_ns), cause_terms[worst->cause].words,
            describe_context(it, worst->start_ns + worst->length_ns / 2).text);
    if (it->moment_count)
        SAY(&said, "The worst window of %s left %s to %s, %s.", TIME(it->trace.config.window_ns),
            SHARE(it->worst_window.utilization),
            thread_phrase(&it->trace, it->worst_window_thread).text,
            describe_context(it, it->worst_window.start_ns).text);
    const moment *const quantum = &it->longest_quantum;
    if (quantum->length_ns)
        SAY(&said, "The collector thread's longest run was %s, %s.", TIME(quantum->length_ns),
            describe_context(it, quantum->start_ns + quantum->length_ns / 2).text);
    return said;
}

static sentence describe_miss(const analysis *it, const judged_miss *judged)
{
    static const char *const verdicts[VERDICTS] = {
        "Metro caused it", "Metro alone did not cause it", "Metro did not cause it"};
    const miss *const missed = &judged->missed;
    const phrase taken = judged->metro_ns ? phrase_of(": it took %s (%s)", TIME(judged->metro_ns),
                                                      cause_terms[judged->cause].words)
                                          : phrase_of(": it took no time");
    return sentence_of(
        "\"%s\" was %s late in %s, %s. %s%s.%s", it->trace.deadlines.items[missed->kind].name.text,
        TIME(missed->end_ns - missed->due_ns), thread_phrase(&it->trace, missed->thread).text,
        describe_context(it, missed->end_ns).text, verdicts[judged->verdict], taken.text,
        judged->writer_ns ? phrase_of(" Writing the trace took %s.", TIME(judged->writer_ns)).text
                          : "");
}

sentences describe_deadlines(const analysis *it)
{
    sentences said = {0};
    for (size_t i = 0; i < it->trace.deadlines.count; i++) {
        const deadline_kind *const kind = &it->trace.deadlines.items[i];
        const uint64_t *const verdicts = it->verdicts[i];
        const uint64_t missed = verdicts[BY_METRO] + verdicts[PARTLY] + verdicts[NOT_METRO];
        if (!missed)
            SAY(&said, "\"%s\": all %" PRIu64 " met.", kind->name.text, kind->count);
        else
            SAY(&said,
                "\"%s\": %" PRIu64 " of %" PRIu64 " missed. Metro caused %" PRIu64
                ", added to %" PRIu64 ", and had no part in %" PRIu64 ".",
                kind->name.text, missed, kind->count, verdicts[BY_METRO], verdicts[PARTLY],
                verdicts[NOT_METRO]);
    }
    for (size_t i = 0; i < it->worst_miss_count; i++)
        APPEND(said, describe_miss(it, &it->worst_misses[i]));
    return said;
}

static uint64_t time_short_of_memory(const analysis *it)
{
    return it->causes[MTR_CAUSE_EXTRA_ASSIST].total_ns + it->causes[MTR_CAUSE_SLOWED].total_ns +
           it->causes[MTR_CAUSE_NO_MEMORY].total_ns;
}

static void advise_on_memory(const analysis *it, sentences *advice)
{
    const recording *const trace = &it->trace;
    const uint64_t short_ns = time_short_of_memory(it);
    if (trace->failures)
        SAY(advice, "Allocation returned NULL %s. Raise heap_limit.",
            COUNT(trace->failures, "time"));
    if (short_ns)
        SAY(advice,
            "Threads lost %s for want of memory: the program allocated faster than the collector "
            "freed. Raise heap_limit, or lower utilization.",
            TIME(short_ns));
    if (trace->failures || short_ns)
        SAY(advice,
            "For a heap_limit that holds, run metro-prof plan --utilization %.2f on this trace.",
            it->target);
    const uint64_t unused = it->most_wasteful.waste_bytes[MTR_WASTE_EXTERNAL];
    if (unused > it->peak_live_bytes / 2 && unused > (UINT64_C(4) << 20))
        SAY(advice,
            "Up to %s of free blocks went unused for a whole cycle: the sizes that the program "
            "frees are not those that it allocates. Fewer sizes would save space and copying.",
            SIZE(unused));
}

static void advise_on_schedule(const analysis *it, sentences *advice)
{
    const mtr_config_record *const config = &it->trace.config;
    const distribution *const runs = &it->pauses[COLLECTOR];
    const bool is_shared = it->causes[CAUSE_QUANTUM].count > runs->count / 10;
    if (config->stress)
        SAY(advice, "The stress option collects without rest. Turn it off to measure pauses.");
    else if (config->schedule == METRO_SCHEDULE_CONCURRENT && is_shared)
        SAY(advice, "The concurrent schedule needs a core of its own, and it shared one. Set "
                    "collector_cpu to a CPU that the program does not use, or use schedule:time.");
    else if (is_shared)
        SAY(advice,
            "Program threads lost %s to the collector on their core. If a core is free, name it "
            "in collector_cpu. Otherwise a shorter quantum gives shorter pauses.",
            TIME(it->causes[CAUSE_QUANTUM].total_ns));

    const bool is_below = it->worst_window.utilization < it->target - UTILIZATION_TOLERANCE;
    if (is_below && config->schedule >= METRO_SCHEDULE_WORK && it->causes[MTR_CAUSE_ASSIST].count)
        SAY(advice,
            "The %s schedule ties pauses to allocation, so a burst can take a whole "
            "window. To bound them in time, use schedule:time.",
            schedule_name(config->schedule));
    /* An interrupt lengthens one quantum, but a share that was raised spoils many windows. */
    if (config->schedule == METRO_SCHEDULE_TIME && !config->stress && !time_short_of_memory(it) &&
        it->trace.breaches > 10 &&
        least_utilization(it, COLLECTOR, 10 * config->window_ns) +
                (double)runs->max_ns / (double)(10 * config->window_ns + 1) <
            it->target)
        SAY(advice,
            "%" PRIu64 " quanta left a window short of the target: the collector takes more time "
            "when memory would not last. Raise heap_limit, as far as metro-prof plan says.",
            it->trace.breaches);
    if (runs->max_ns > 2 * config->quantum_ns + 100 * MTR_US)
        SAY(advice,
            "One quantum ran for %s, though 99%% were within %s. Interrupts, page faults and a "
            "hypervisor count as its time: metro-prof noise shows what this machine takes.",
            TIME(runs->max_ns), TIME(runs->percentile_ns[2]));
}

static void advise_on_program(const analysis *it, sentences *advice)
{
    const mtr_holdup_record *const holdup = &it->trace.longest_holdup;
    if (holdup->length_ns >= 10 * MTR_MS)
        SAY(advice, "%s held the collector up for at least %s, %s",
            thread_phrase(&it->trace, it->trace.holdup_thread).text, TIME(holdup->length_ns),
            holdup->is_borrow ? "in a METRO_BORROW. Keep borrows to microseconds."
                              : "having lost its CPU inside an operation. Run fewer busy threads.");
    if (it->causes[MTR_CAUSE_LARGE_OBJECT].max_ns > it->trace.config.quantum_ns)
        SAY(advice,
            "Preparing a large object took up to %s. Allocate those away from deadlines, or use "
            "arrays, which come in small chunks.",
            TIME(it->causes[MTR_CAUSE_LARGE_OBJECT].max_ns));
}

static void advise_on_leak_checks(const analysis *it, sentences *advice)
{
    const uint64_t longest_ns = it->causes[MTR_CAUSE_LEAK_CHECK].max_ns;
    if (longest_ns > it->trace.config.leak_check_pause_ns)
        SAY(advice,
            "A thread was stopped for %s, which is longer than the pause option. That option does "
            "not bound a fork snapshot, nor a wait for a busy CPU. The report says which method "
            "was used.",
            TIME(longest_ns));
    if (it->causes[CAUSE_QUANTUM].count > it->pauses[COLLECTOR].count / 10)
        SAY(advice,
            "Program threads lost %s to the checks on their core. A higher utilization takes less "
            "of each window, and makes a check last longer.",
            TIME(it->causes[CAUSE_QUANTUM].total_ns));
}

static const char *remedy_for(unsigned cause)
{
    switch (cause) {
    case CAUSE_QUANTUM:
        return "Give the collector a core with collector_cpu; or make the window no longer than "
               "the deadline, and utilization the share of it that the work needs.";
    case MTR_CAUSE_COLLECT:
        return "Call metro_collect_start, which does not wait.";
    case MTR_CAUSE_SPARE_TIME:
        return "Give that call an earlier deadline.";
    case MTR_CAUSE_LARGE_OBJECT:
        return "Allocate it beforehand.";
    default:
        return "A thread that calls metro_set_realtime never collects, and never waits.";
    }
}

static void advise_on_deadlines(const analysis *it, sentences *advice)
{
    for (unsigned cause = 0; cause < CAUSE_COUNT; cause++)
        if (it->misses_caused[cause])
            SAY(advice, "Metro caused %s (%s). %s",
                COUNT(it->misses_caused[cause], "missed deadline"), cause_terms[cause].words,
                remedy_for(cause));
    const uint64_t others = it->all_verdicts[PARTLY] + it->all_verdicts[NOT_METRO];
    if (others)
        SAY(advice,
            "%s would have been missed without Metro's pauses. Look at the program's own work, "
            "and at the machine with metro-prof noise.",
            COUNT(others, "deadline"));
}

sentences advise(const analysis *it)
{
    sentences advice = {0};
    if (it->trace.dropped)
        SAY(&advice,
            "%" PRIu64 " events were dropped, so the worst may be missing here. Trace to a faster "
            "disk, or record fewer marks.",
            it->trace.dropped);
    advise_on_deadlines(it, &advice);
    advise_on_memory(it, &advice);
    advise_on_program(it, &advice);
    if (it->trace.config.leak_check_pause_ns)
        advise_on_leak_checks(it, &advice);
    else
        advise_on_schedule(it, &advice);
    if (!it->trace.cycles.count)
        SAY(&advice, "No cycle finished, so this run says little about the collector.");
    if (!advice.count)
        SAY(&advice, "Nothing here calls for a change.");
    return advice;
}
