/* The pacer follows the recent peak of each cost. A plan wants the mean instead, so the cycles are
 * averaged into one sample, from which a blank model learns exactly. The worst case is then that
 * model's forecast for the most live data, scaled by the slowest cycle that was seen. */
#include "prof/fit.h"

#include <math.h>

/* The next run will differ from the one that was traced. */
#define LIVE_MARGIN 1.1
#define TIME_MARGIN 1.25
#define RATE_MARGIN 1.25

/* If no cycle ran on the timer: what wake-ups add to quanta of the default length. */
#define USUAL_STRETCH 1.25

/* Memory is sampled about every millisecond. */
#define LEAST_RATE_WINDOW_NS 4e6

#define MIB 0x1p20
#define MOST_BYTES 0x1p60

/* The heap and the cycle each depend on the other, but weakly. */
#define ROUNDS 4

static double work_of(const mtr_cycle_record *cycle)
{
    double work_ns = 0;
    for (size_t phase = 0; phase < MTR_PHASES; phase++)
        work_ns += (double)cycle->work_ns[phase];
    return work_ns;
}

/* Cycles from while the program was starting say little about the rest. */
static bool is_steady(const fit *it, const mtr_cycle_record *cycle)
{
    return 2 * (double)cycle->live_bytes >= it->most_live_bytes;
}

static void learn_mean_cycle(fit *it)
{
    const recording *const trace = it->trace;
    for (size_t i = 0; i < trace->cycles.count; i++)
        it->cycles += is_steady(it, &trace->cycles.items[i]);
    const double weight = 1 / (double)it->cycles;
    mtr_cycle_sample mean = {0};
    double swept_bytes = 0;
    double timed_ns = 0;
    for (size_t i = 0; i < trace->cycles.count; i++) {
        const mtr_cycle_record *const cycle = &trace->cycles.items[i];
        if (!is_steady(it, cycle))
            continue;
        const uint64_t *const work_ns = cycle->work_ns;
        mean.live_bytes += weight * (double)cycle->live_bytes;
        mean.locality += weight * fmin((double)cycle->locality / MTR_MILLION, 1);
        mean.root_slots += weight * (double)cycle->root_slots;
        mean.root_ns += weight * (double)work_ns[MTR_PHASE_ROOTS];
        mean.mark_units +=
            weight * (double)(cycle->objects + cycle->handles + cycle->non_null_handles);
        mean.mark_ns += weight * (double)work_ns[MTR_PHASE_MARK];
        mean.spans += weight * (double)cycle->spans;
        mean.sweep_ns += weight * (double)work_ns[MTR_PHASE_SWEEP];
        mean.copied_bytes += weight * (double)cycle->copied_bytes;
        mean.defragment_ns += weight * (double)work_ns[MTR_PHASE_DEFRAGMENT];
        mean.fixed_ns += weight * (double)work_ns[MTR_PHASE_HANDSHAKE];
        swept_bytes += weight * (double)cycle->swept_bytes;
        it->measured_ns += weight * work_of(cycle);
        if (cycle->stretch && trace->config.schedule == METRO_SCHEDULE_TIME) {
            mean.stretch += work_of(cycle) * (double)cycle->stretch / MTR_MILLION;
            timed_ns += work_of(cycle);
            it->worst_stretch = fmax(it->worst_stretch, (double)cycle->stretch / MTR_MILLION);
        }
    }
    mean.live_bytes = fmax(mean.live_bytes, 1);
    mean.stretch = timed_ns > 0 ? mean.stretch / timed_ns : USUAL_STRETCH;
    it->model = (mtr_model){.stretch = 1, .spans_per_byte = ratio(mean.spans, swept_bytes)};
    mtr_model_learn_cycle(&it->model, &mean);
    it->worst_stretch = fmax(it->worst_stretch, it->model.stretch);
}

static double work_for(mtr_model model, double live_bytes, double heap_bytes)
{
    const metro_config any = {.schedule = METRO_SCHEDULE_CONCURRENT};
    model.live_bytes = live_bytes;
    return mtr_model_forecast(&model, &any, 0, fmax(heap_bytes, live_bytes)).cycle_ns;
}

static void find_slowest(fit *it)
{
    for (size_t i = 0; i < it->trace->cycles.count; i++) {
        const mtr_cycle_record *const cycle = &it->trace->cycles.items[i];
        const double model_ns =
            work_for(it->model, (double)cycle->live_bytes, (double)cycle->swept_bytes);
        if (is_steady(it, cycle))
            it->slowest = fmax(it->slowest, ratio(work_of(cycle), model_ns));
    }
}

/* No cycle measured what was live at the very end. If each found more, it is taken to have gone on
 * growing, by the same share of what was allocated. */
static void allow_for_growth(fit *it)
{
    const recording *const trace = it->trace;
    const mtr_cycle_record *const last = &trace->cycles.items[trace->cycles.count - 1];
    const double before = trace->cycles.count > 1 ? (double)last[-1].live_bytes : 0;
    const double live = (double)last->live_bytes;
    if (live < it->most_live_bytes || live <= before * LIVE_MARGIN || !trace->memory.count)
        return;
    const mtr_memory_record *const end = &trace->memory.items[trace->memory.count - 1];
    const mtr_memory_record *start = end;
    while (start > trace->memory.items && start->head.time_ns > last->head.time_ns)
        start--;
    const double survival = fmin(ratio(live - before, (double)last->allocated_bytes), 1);
    const double growth =
        survival * (double)mtr_excess(end->allocated_bytes, start->allocated_bytes);
    it->most_live_bytes = mtr_clamp((double)end->used_bytes, live, live + growth);
    it->is_growing = true;
}

/* A program that was held back for want of memory will go faster once it has enough. */
static double running_share(const recording *trace)
{
    uint64_t held_ns = 0;
    uint64_t until_ns = 0;
    for (size_t i = 0; i < trace->events.count; i++) {
        const event *const next = &trace->events.items[i];
        if (next->type != MTR_RECORD_STALL || next->cause > MTR_CAUSE_NO_MEMORY)
            continue;
        held_ns += mtr_excess(next->start_ns + next->length_ns, mtr_max(until_ns, next->start_ns));
        until_ns = mtr_max(until_ns, next->start_ns + next->length_ns);
    }
    return fmax(1 - ratio((double)held_ns, (double)(trace->end_ns - trace->start_ns)), 0.05);
}

static void copy_options(metro_config *to, const mtr_config_record *from)
{
    to->quantum = from->quantum_ns;
    to->window = from->quantum_ns ? from->window_ns : 0;
    to->collector_cpu =
        from->collector_cpu ? METRO_CPU((int32_t)((from->collector_cpu - 1) % CPUS)) : 0;
    to->collector_priority = (int32_t)(from->collector_priority % 100);
    to->prefault = from->prefault;
    to->lock = from->lock;
    /* Unless it is the default, which follows the limit. */
    if (from->realtime_reserve != (from->heap_limit ? from->heap_limit / 16 : UINT64_C(16) << 20))
        to->realtime_reserve = from->realtime_reserve;
}

fit fit_model(const recording *trace, const metro_config *declared)
{
    fit it = {.trace = trace, .options = *declared, .slowest = 1, .worst_stretch = 1};
    it.options.schedule = METRO_SCHEDULE_TIME;
    mtr_model_init(&it.model);
    if (trace) {
        copy_options(&it.options, &trace->config);
        it.running_share = running_share(trace);
        for (size_t i = 0; i < trace->threads.count; i++)
            it.has_realtime |= trace->threads.items[i].role == MTR_ROLE_REALTIME;
        for (size_t i = 0; i < trace->cycles.count; i++)
            it.most_live_bytes =
                fmax(it.most_live_bytes, (double)trace->cycles.items[i].live_bytes);
    }
    if (trace && trace->cycles.count) {
        learn_mean_cycle(&it);
        find_slowest(&it);
        allow_for_growth(&it);
    } else {
        it.model.stretch = it.worst_stretch = USUAL_STRETCH;
    }
    return it;
}

/* The most that was allocated in any window of that length, as a rate; or over the whole trace. */
static double peak_rate(const recording *trace, double window_ns)
{
    const mtr_memory_record *const samples = trace->memory.items;
    const size_t count = trace->memory.count;
    if (count < 2)
        return 0;
    const double whole_ns = (double)(samples[count - 1].head.time_ns - samples[0].head.time_ns);
    window_ns = fmin(fmax(window_ns, LEAST_RATE_WINDOW_NS), whole_ns);
    double most = 0;
    for (size_t first = 0, last = 1; first + 1 < count; first++) {
        const mtr_memory_record *const from = &samples[first];
        last = mtr_max(last, first + 1);
        while (last + 1 < count &&
               (double)(samples[last].head.time_ns - from->head.time_ns) < window_ns)
            last++;
        /* Between two samples, allocation is taken to be even. */
        const mtr_memory_record *const inside = &samples[last - 1];
        const double part = ratio(window_ns - (double)(inside->head.time_ns - from->head.time_ns),
                                  (double)(samples[last].head.time_ns - inside->head.time_ns));
        most = fmax(most, (double)mtr_excess(inside->allocated_bytes, from->allocated_bytes) +
                              fmin(part, 1) * (double)mtr_excess(samples[last].allocated_bytes,
                                                                 inside->allocated_bytes));
    }
    return ratio(most * 1e9, window_ns);
}

static double or_declared(double measured, uint64_t declared)
{
    return declared ? (double)declared : measured;
}

/* The forecast that metro_init makes of declared figures, with a given stretch. */
static mtr_forecast forecast_declared(const outlook *figures, double utilization, double stretch)
{
    const metro_config config = {
        .schedule = METRO_SCHEDULE_TIME,
        .utilization = utilization,
        .heap_limit = (uint64_t)fmin(figures->heap_bytes, MOST_BYTES),
        .max_live = (uint64_t)fmin(figures->live_bytes, MOST_BYTES),
        .max_allocation_rate = (uint64_t)fmin(figures->rate, MOST_BYTES),
        .max_cycle_time = (uint64_t)fmin(figures->cycle_ns, MOST_BYTES),
    };
    mtr_model model;
    mtr_model_init(&model);
    model.units_per_byte = 0;
    model.stretch = stretch;
    return mtr_model_forecast(&model, &config, 0, 0);
}

static double with_reserve(const fit *it, double heap_bytes)
{
    const double reserve = (double)it->options.realtime_reserve;
    if (reserve > 0)
        return fmax(heap_bytes + (it->has_realtime ? reserve : 0), 2 * reserve);
    return it->has_realtime ? heap_bytes * 16 / 15 : heap_bytes;
}

outlook expect(const fit *it, double utilization)
{
    const metro_config *const declared = &it->options;
    outlook result = {.live_bytes = or_declared(it->model.live_bytes, declared->max_live)};
    result.rate = declared->max_allocation_rate
                      ? (double)declared->max_allocation_rate
                      : peak_rate(it->trace, HUGE_VAL) / it->running_share;
    for (int round = 0; round < ROUNDS; round++) {
        result.cycle_ns = or_declared(work_for(it->model, result.live_bytes, result.heap_bytes),
                                      declared->max_cycle_time);
        result.length_ns = result.cycle_ns * it->model.stretch / (1 - utilization);
        result.cycle_bytes = result.rate * result.length_ns / 1e9;
        /* The safe limit has room for three cycles' allocation, and this for one. */
        result.heap_bytes = with_reserve(
            it, mtr_model_safe_limit((mtr_forecast){.live_bytes = result.live_bytes,
                                                    .cycle_bytes = result.cycle_bytes / 3}));
    }
    return result;
}

static double round_up(double value, double unit)
{
    return fmax(ceil(value / unit), 1) * unit;
}

outlook expect_worst(const fit *it, double utilization)
{
    const metro_config *const declared = &it->options;
    outlook result = {0};
    result.live_bytes =
        round_up(or_declared(LIVE_MARGIN * it->most_live_bytes, declared->max_live), 1024);
    for (int round = 0; round < ROUNDS; round++) {
        const double work_ns = work_for(it->model, result.live_bytes, result.heap_bytes);
        result.cycle_ns = round_up(
            or_declared(work_ns * fmax(it->slowest, TIME_MARGIN), declared->max_cycle_time), 1e3);
        result.length_ns = result.cycle_ns * it->worst_stretch / (1 - utilization);
        /* No window of the trace has more, once its waits for memory are taken out. */
        result.rate = declared->max_allocation_rate
                          ? (double)declared->max_allocation_rate
                          : RATE_MARGIN * fmax(peak_rate(it->trace, result.length_ns),
                                               peak_rate(it->trace, HUGE_VAL) / it->running_share);
        result.rate = round_up(result.rate, 1024);
        const mtr_forecast forecast = forecast_declared(&result, utilization, it->worst_stretch);
        result.cycle_bytes = forecast.cycle_bytes;
        result.heap_bytes = round_up(with_reserve(it, mtr_model_safe_limit(forecast)), MIB);
    }
    /* Sweeping so large a heap may itself outlast the cycle time, and then no limit is enough. */
    if (mtr_model_safe_limit(forecast_declared(&result, utilization, 1)) > result.heap_bytes)
        result.heap_bytes = MOST_BYTES;
    return result;
}
