#include "prof/json.h"

#include "prof/findings.h"

#include <metro.h>
#include <stdarg.h>
#include <stdlib.h>

json_t *pack(const char *format, ...)
{
    json_error_t error;
    va_list arguments;
    va_start(arguments, format);
    json_t *const value = json_vpack_ex(&error, 0, format, arguments);
    va_end(arguments);
    if (!value)
        exit(complain("cannot make JSON: %s", error.text));
    return value;
}

void print_json(FILE *out, json_t *value)
{
    json_dumpf(value, out, JSON_INDENT(2) | JSON_REAL_PRECISION(13));
    fputc('\n', out);
    json_decref(value);
}

json_t *distribution_json(const distribution *it)
{
    json_t *const bins = pack("[]");
    for (size_t bin = 0; bin < BINS; bin++)
        if (it->bins[bin])
            PUSH(bins, "{sf sf sI}", "from_us", MICROSECONDS(bin_start_ns(bin)), "to_us",
                 MICROSECONDS(bin_start_ns(bin + 1)), "count", WHOLE(it->bins[bin]));
    return pack("{sI sf sf sf sf sf sf so}", "count", WHOLE(it->count), "total_us",
                MICROSECONDS(it->total_ns), "p50_us", MICROSECONDS(it->percentile_ns[0]), "p90_us",
                MICROSECONDS(it->percentile_ns[1]), "p99_us", MICROSECONDS(it->percentile_ns[2]),
                "p999_us", MICROSECONDS(it->percentile_ns[3]), "max_us", MICROSECONDS(it->max_ns),
                "histogram", bins);
}

static json_t *options_json(const analysis *it)
{
    const mtr_config_record *const config = &it->trace.config;
    return pack("{ss ss sf sf sf sI}", "schedule", schedule_name(config->schedule), "pressure",
                config->pressure == METRO_PRESSURE_FAIL ? "fail" : "adapt", "utilization",
                it->target, "window_us", MICROSECONDS(config->window_ns), "quantum_us",
                MICROSECONDS(config->quantum_ns), "heap_limit", WHOLE(config->heap_limit));
}

static json_t *mmu_json(const analysis *it)
{
    json_t *const points = pack("[]");
    for (const mmu_point *point = it->mmu; point < it->mmu + it->window_count; point++)
        PUSH(points, "{sf sf sf}", "window_us", MICROSECONDS(point->window_ns), "program",
             point->least[PROGRAM], "collector", point->least[COLLECTOR]);
    return points;
}

static json_t *causes_json(const analysis *it)
{
    json_t *const causes = pack("{}");
    for (size_t cause = 0; cause < CAUSE_MACHINE; cause++)
        json_object_set_new(causes, cause_terms[cause].key,
                            pack("{sI sf sf}", "count", WHOLE(it->causes[cause].count), "total_us",
                                 MICROSECONDS(it->causes[cause].total_ns), "max_us",
                                 MICROSECONDS(it->causes[cause].max_ns)));
    return causes;
}

static json_t *threads_json(const analysis *it)
{
    static const char *const roles[] = {"program", "realtime", "collector"};
    json_t *const threads = pack("[]");
    for (size_t i = 0; i < it->trace.threads.count; i++) {
        const thread *const next = &it->trace.threads.items[i];
        PUSH(threads, "{sI ss ss sf}", "id", WHOLE(next->id), "name", next->name.text, "role",
             roles[next->role], "lost_us", MICROSECONDS(lane_total(&it->lost[i])));
    }
    return threads;
}

static double since_start_us(const analysis *it, uint64_t time_ns)
{
    return MICROSECONDS(mtr_excess(time_ns, it->trace.start_ns));
}

static json_t *moments_json(const analysis *it)
{
    json_t *const moments = pack("[]");
    for (const moment *worst = it->moments; worst < it->moments + it->moment_count; worst++)
        PUSH(moments, "{sf sf sI ss ss}", "at_us", since_start_us(it, worst->start_ns), "length_us",
             MICROSECONDS(worst->length_ns), "thread",
             WHOLE(it->trace.threads.items[worst->thread].id), "cause",
             cause_terms[worst->cause].key, "context",
             describe_context(it, worst->start_ns + worst->length_ns / 2).text);
    return moments;
}

static json_t *deadlines_json(const analysis *it)
{
    json_t *const deadlines = pack("[]");
    for (size_t i = 0; i < it->trace.deadlines.count; i++) {
        const uint64_t *const verdicts = it->verdicts[i];
        PUSH(deadlines, "{ss sI sI sI sI}", "name", it->trace.deadlines.items[i].name.text, "count",
             WHOLE(it->trace.deadlines.items[i].count), "missed",
             WHOLE(verdicts[BY_METRO] + verdicts[PARTLY] + verdicts[NOT_METRO]), "caused_by_metro",
             WHOLE(verdicts[BY_METRO]), "worsened_by_metro", WHOLE(verdicts[PARTLY]));
    }
    return deadlines;
}

static json_t *cycles_json(const analysis *it)
{
    double predicted_ns = 0;
    for (size_t i = 0; i < it->trace.cycles.count; i++)
        predicted_ns += (double)it->trace.cycles.items[i].predicted_ns;
    const double count = (double)it->trace.cycles.count;
    return pack("{sf sf}", "mean_us", MICROSECONDS(ratio(it->work_ns, count)), "forecast_mean_us",
                MICROSECONDS(ratio(predicted_ns, count)));
}

static json_t *space_json(const analysis *it)
{
    json_t *const waste = pack("{}");
    for (size_t kind = 0; kind < MTR_WASTES; kind++)
        json_object_set_new(waste, waste_terms[kind].key,
                            json_integer(WHOLE(it->most_wasteful.waste_bytes[kind])));
    return pack("{sI sI sI sI so}", "live_max_bytes", WHOLE(it->peak_live_bytes), "used_max_bytes",
                WHOLE(it->peak_used_bytes), "resident_max_bytes", WHOLE(it->peak_resident_bytes),
                "allocated_bytes", WHOLE(it->allocated_bytes), "fragmentation_bytes", waste);
}

json_t *report_json(const analysis *it)
{
    const recording *const trace = &it->trace;
    json_t *const phases = pack("{}");
    for (size_t phase = 0; phase < MTR_PHASES; phase++)
        json_object_set_new(phases, phase_names[phase],
                            json_real(MICROSECONDS(it->phase_ns[phase])));
    json_t *const advice = pack("[]");
    const sentences said = advise(it);
    for (size_t i = 0; i < said.count; i++)
        PUSH(advice, "s", said.items[i].text);
    free(said.items);

    const struct {
        const char *key;
        json_t *value;
    } members[] = {
        {"version", json_integer(JSON_FORMAT_VERSION)},
        {"name", json_string(trace->program.text)},
        {"pid", json_integer(WHOLE(trace->process))},
        {"complete", json_boolean(trace->reader.state == MTR_READ_WHOLE)},
        {"events", json_integer(WHOLE(trace->records))},
        {"dropped_events", json_integer(WHOLE(trace->dropped))},
        {"skipped_events", json_integer(WHOLE(trace->reader.skipped))},
        {"duration_us", json_real(MICROSECONDS(it->duration_ns))},
        {"cycles", json_integer(WHOLE(trace->cycles.count))},
        {"pause_max_us", json_real(MICROSECONDS(judged_pause_ns(it)))},
        {"utilization_min", json_real(judged_utilization(it, trace->config.window_ns))},
        {"breaches", json_integer(WHOLE(trace->breaches))},
        {"failed_allocations", json_integer(WHOLE(trace->failures))},
        {"holdup_max_us", json_real(MICROSECONDS(trace->longest_holdup.length_ns))},
        {"shared_core", json_boolean(it->causes[CAUSE_QUANTUM].count)},
        {"options", options_json(it)},
        {"program", distribution_json(&it->pauses[PROGRAM])},
        {"collector", distribution_json(&it->pauses[COLLECTOR])},
        {"mmu", mmu_json(it)},
        {"causes", causes_json(it)},
        {"threads", threads_json(it)},
        {"worst_moments", moments_json(it)},
        {"deadlines", deadlines_json(it)},
        {"cycle_time", cycles_json(it)},
        {"phases_us", phases},
        {"space", space_json(it)},
        {"advice", advice},
    };
    json_t *const report = pack("{}");
    for (size_t i = 0; i < COUNT_OF(members); i++)
        if (json_object_set_new(report, members[i].key, members[i].value) != 0)
            out_of_memory();
    return report;
}
