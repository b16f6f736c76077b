/* One pass over the events, in the order of time, deals them into lanes.
 *
 * No thread knows that it was preempted, so sharing a core is inferred: a quantum is charged to the
 * program thread that was last seen running on its CPU, if that was lately and the thread has not
 * been seen elsewhere since. That errs against Metro, as the thread may have gone to sleep. */
#include "prof/analysis.h"

#include <math.h>
#include <metro.h>
#include <stdlib.h>
#include <string.h>

/* Two of the writer's passes, in each of which a running thread is seen. */
#define SIGHTING_LASTS_NS (60 * MTR_MS)

typedef struct core {
    uint32_t thread;
    uint64_t occupied_until_ns;
} core;

static void count_in(tally *sum, uint64_t length_ns)
{
    sum->count++;
    sum->total_ns += length_ns;
    sum->max_ns = mtr_max(sum->max_ns, length_ns);
}

static bool was_asked_for(unsigned cause)
{
    return cause == MTR_CAUSE_COLLECT || cause == MTR_CAUSE_SPARE_TIME;
}

static void add_run(analysis *it, const event *quantum)
{
    const uint64_t run_ns = quantum->length_ns - quantum->wake_up_ns;
    uint64_t start_ns = quantum->start_ns + quantum->wake_up_ns / 2;
    /* Its own runs cannot overlap, so keep each as one pause. */
    if (it->collector.spans.count)
        start_ns =
            mtr_max(start_ns, it->collector.spans.items[it->collector.spans.count - 1].end_ns);
    lane_add(&it->collector, start_ns,
             start_ns + mtr_min(run_ns, mtr_excess(it->trace.end_ns, start_ns)), CAUSE_QUANTUM);
    if (run_ns > it->longest_quantum.length_ns)
        it->longest_quantum = (moment){start_ns, run_ns, 0, CAUSE_QUANTUM};
}

static void deal_events(analysis *it)
{
    core *const cores = allocate(CPUS + 1, sizeof *cores);
    uint16_t *const thread_cpus = allocate(it->trace.threads.count, sizeof *thread_cpus);
    for (size_t i = 0; i < it->trace.events.count; i++) {
        const event *const next = &it->trace.events.items[i];
        const uint64_t end_ns = next->start_ns + next->length_ns;
        core *const where = &cores[next->cpu];
        uint32_t loser = next->thread;
        if (next->type == MTR_RECORD_FLUSH) {
            count_in(&it->writer, next->length_ns);
            continue;
        }
        if (next->type == MTR_RECORD_QUANTUM) {
            add_run(it, next);
            loser = where->thread;
            if (next->start_ns >= where->occupied_until_ns || thread_cpus[loser] != next->cpu)
                continue;
        } else {
            /* One that waits in metro_collect wants no CPU, and will be seen again. */
            const bool is_asleep =
                next->type == MTR_RECORD_STALL && next->cause == MTR_CAUSE_COLLECT;
            thread_cpus[loser] = is_asleep ? UINT16_MAX : next->cpu;
            if (!is_asleep)
                *where = (core){loser, end_ns + SIGHTING_LASTS_NS};
            if (next->type == MTR_RECORD_RUNNING)
                continue;
        }
        count_in(&it->causes[next->cause], next->length_ns);
        if (!was_asked_for(next->cause))
            lane_add(&it->lost[loser], next->start_ns, end_ns, next->cause);
    }
    free(thread_cpus);
    free(cores);
}

static void find_moments(analysis *it)
{
    for (uint32_t index = 0; index < it->trace.threads.count; index++) {
        const lane *const lost = &it->lost[index];
        for (size_t i = 0; i < lost->spans.count; i++) {
            const span *const pause = &lost->spans.items[i];
            const uint64_t length_ns = pause->end_ns - pause->start_ns;
            if (length_ns <= it->moments[MOST_MOMENTS - 1].length_ns)
                continue;
            size_t place = MOST_MOMENTS - 1;
            for (; place && it->moments[place - 1].length_ns < length_ns; place--)
                it->moments[place] = it->moments[place - 1];
            it->moments[place] = (moment){pause->start_ns, length_ns, index, lost->causes.items[i]};
            it->moment_count += it->moment_count < MOST_MOMENTS;
        }
    }
}

/* All that a deadline's work can be held up by. */
typedef struct hindrances {
    lane *stalls; /* of each thread, one for each cause */
    lane *quanta; /* on each CPU */
    lane *writes;
} hindrances;

static judged_miss judge(const hindrances *all, miss missed)
{
    judged_miss result = {.missed = missed, .cause = CAUSE_QUANTUM};
    const uint64_t quanta_ns =
        lane_within(&all->quanta[missed.cpu], missed.start_ns, missed.end_ns);
    uint64_t most_ns = quanta_ns;
    uint64_t stalls_ns = 0;
    for (unsigned cause = 0; cause <= CAUSE_UNKNOWN; cause++) {
        const uint64_t lost_ns =
            lane_within(&all->stalls[missed.thread * (size_t)CAUSE_COUNT + cause], missed.start_ns,
                        missed.end_ns);
        stalls_ns += lost_ns;
        if (lost_ns && lost_ns >= most_ns) {
            most_ns = lost_ns;
            result.cause = cause;
        }
    }
    result.metro_ns = mtr_min(quanta_ns + stalls_ns, missed.end_ns - missed.start_ns);
    result.writer_ns = lane_within(&all->writes[missed.cpu], missed.start_ns, missed.end_ns);
    result.verdict = !result.metro_ns                                   ? NOT_METRO
                     : result.metro_ns >= missed.end_ns - missed.due_ns ? BY_METRO
                                                                        : PARTLY;
    return result;
}

static uint64_t lateness(const judged_miss *it)
{
    return it->missed.end_ns - it->missed.due_ns;
}

static void keep_if_worst(analysis *it, judged_miss judged)
{
    size_t place = it->worst_miss_count;
    it->worst_miss_count += place < MOST_MOMENTS;
    for (; place && lateness(&it->worst_misses[place - 1]) < lateness(&judged); place--)
        if (place < MOST_MOMENTS)
            it->worst_misses[place] = it->worst_misses[place - 1];
    if (place < MOST_MOMENTS)
        it->worst_misses[place] = judged;
}

/* A thread that meets deadlines mostly sleeps, so here every quantum on its CPU counts. */
static void judge_misses(analysis *it)
{
    const size_t stall_lanes = it->trace.threads.count * CAUSE_COUNT;
    const size_t lane_count = stall_lanes + 2 * ((size_t)CPUS + 1);
    lane *const lanes = allocate(lane_count, sizeof *lanes);
    const hindrances all = {lanes, lanes + stall_lanes, lanes + stall_lanes + CPUS + 1};
    for (size_t i = 0; i < it->trace.events.count; i++) {
        const event *const next = &it->trace.events.items[i];
        lane *const to = next->type == MTR_RECORD_QUANTUM ? &all.quanta[next->cpu]
                         : next->type == MTR_RECORD_FLUSH
                             ? &all.writes[next->cpu]
                             : &all.stalls[next->thread * (size_t)CAUSE_COUNT + next->cause];
        lane_add(to, next->start_ns, next->start_ns + next->length_ns, next->cause);
    }
    for (size_t i = 0; i < it->trace.misses.count; i++) {
        const judged_miss judged = judge(&all, it->trace.misses.items[i]);
        it->verdicts[judged.missed.kind][judged.verdict]++;
        it->all_verdicts[judged.verdict]++;
        it->misses_caused[judged.cause] += judged.verdict == BY_METRO;
        keep_if_worst(it, judged);
    }
    for (size_t i = 0; i < lane_count; i++)
        lane_free(&lanes[i]);
    free(lanes);
}

double least_utilization(const analysis *it, side which, uint64_t window_ns)
{
    if (which == COLLECTOR)
        return lane_worst_window(&it->collector, window_ns, NULL).utilization;
    double least = 1;
    for (size_t i = 0; i < it->trace.threads.count; i++)
        least = fmin(least, lane_worst_window(&it->lost[i], window_ns, NULL).utilization);
    return least;
}

static void add_window(analysis *it, uint64_t window_ns, bool is_headline)
{
    if (window_ns > it->duration_ns || it->window_count == MOST_WINDOWS)
        return;
    it->mmu[it->window_count++] = (mmu_point){
        window_ns,
        is_headline,
        {least_utilization(it, PROGRAM, window_ns), least_utilization(it, COLLECTOR, window_ns)}};
}

static void measure_utilization(analysis *it)
{
    static const uint64_t steps[] = {1, 2, 5};
    const uint64_t configured_ns = it->trace.config.window_ns;
    uint64_t last_ns = 0;
    for (size_t i = 0, decade_ns = 10 * MTR_US; last_ns < 10 * MTR_SECOND; i++) {
        const uint64_t window_ns = steps[i % 3] * decade_ns;
        if (configured_ns > last_ns && configured_ns < window_ns)
            add_window(it, configured_ns, true);
        add_window(it, window_ns, window_ns == configured_ns || (i % 3 == 0 && i > 0));
        last_ns = window_ns;
        decade_ns *= i % 3 == 2 ? 10 : 1;
    }

    for (side which = PROGRAM; which < SIDES; which++) {
        it->over_time[which].start_ns = it->trace.start_ns;
        it->over_time[which].slice_ns = it->duration_ns / SLICES + 1;
        for (size_t i = 0; i < SLICES; i++)
            it->over_time[which].least[i] = 1;
    }
    lane_worst_window(&it->collector, configured_ns, &it->over_time[COLLECTOR]);
    it->worst_window.utilization = 1;
    for (uint32_t i = 0; i < it->trace.threads.count; i++) {
        const window worst =
            lane_worst_window(&it->lost[i], configured_ns, &it->over_time[PROGRAM]);
        if (worst.utilization < it->worst_window.utilization) {
            it->worst_window = worst;
            it->worst_window_thread = i;
        }
    }
}

static void sum_cycles(analysis *it)
{
    uint64_t most_waste = 0;
    for (size_t i = 0; i < it->trace.cycles.count; i++) {
        const mtr_cycle_record *const cycle = &it->trace.cycles.items[i];
        for (size_t phase = 0; phase < MTR_PHASES; phase++) {
            it->phase_ns[phase] += (double)cycle->work_ns[phase];
            it->work_ns += (double)cycle->work_ns[phase];
        }
        it->peak_live_bytes = mtr_max(it->peak_live_bytes, cycle->live_bytes);
        uint64_t waste = 0;
        for (size_t kind = 0; kind < MTR_WASTE_JUST_FREED; kind++)
            waste += cycle->waste_bytes[kind];
        if (waste >= most_waste) {
            most_waste = waste;
            it->most_wasteful = *cycle;
        }
    }
    for (size_t i = 0; i < it->trace.memory.count; i++) {
        const mtr_memory_record *const sample = &it->trace.memory.items[i];
        it->peak_used_bytes = mtr_max(it->peak_used_bytes, sample->used_bytes);
        it->peak_resident_bytes = mtr_max(it->peak_resident_bytes, sample->resident_bytes);
        it->allocated_bytes = mtr_max(it->allocated_bytes, sample->allocated_bytes);
    }
}

analysis *analyse(recording trace)
{
    analysis *const it = allocate(1, sizeof *it);
    it->trace = trace;
    it->duration_ns = trace.end_ns - trace.start_ns;
    it->target = (double)trace.config.utilization / MTR_MILLION;
    it->quanta_count =
        trace.config.schedule != METRO_SCHEDULE_CONCURRENT && !trace.config.collector_cpu;
    it->lost = allocate(trace.threads.count, sizeof *it->lost);
    deal_events(it);
    if (trace.misses.count)
        judge_misses(it);
    free(it->trace.events.items);
    memset(&it->trace.events, 0, sizeof it->trace.events);

    it->pauses[PROGRAM] = distribution_of(it->lost, trace.threads.count);
    it->pauses[COLLECTOR] = distribution_of(&it->collector, 1);
    find_moments(it);
    measure_utilization(it);
    sum_cycles(it);
    return it;
}

void analysis_free(analysis *it)
{
    if (!it)
        return;
    for (size_t i = 0; i < it->trace.threads.count; i++)
        lane_free(&it->lost[i]);
    free(it->lost);
    lane_free(&it->collector);
    recording_free(&it->trace);
    free(it);
}

uint64_t judged_pause_ns(const analysis *it)
{
    return mtr_max(it->pauses[PROGRAM].max_ns, it->quanta_count ? it->pauses[COLLECTOR].max_ns : 0);
}

double judged_utilization(const analysis *it, uint64_t window_ns)
{
    return fmin(least_utilization(it, PROGRAM, window_ns),
                it->quanta_count ? least_utilization(it, COLLECTOR, window_ns) : 1);
}

double ideal_utilization(double utilization, double pause_ns, double window_ns)
{
    if (utilization >= 1 || pause_ns <= 0)
        return 1;
    const double period_ns = pause_ns / (1 - utilization);
    const double periods = floor(window_ns / period_ns);
    return (periods * (period_ns - pause_ns) +
            fmax(0, window_ns - periods * period_ns - pause_ns)) /
           window_ns;
}
