/* A chart over time has a fixed number of slices, whatever the trace's length. Each slice shows its
 * worst value, never a mean or a sample, so no peak is hidden. */
#include "prof/figures.h"

#include "prof/svg.h"

#include <inttypes.h>
#include <math.h>

static const char *const side_styles[SIDES] = {"c0", "c1"};
static const char *const waste_styles[MTR_WASTES] = {"c1", "c3", "c0", "c2", "c4 faint"};

static double waste_up_to(const mtr_cycle_record *cycle, size_t kinds)
{
    double sum = 0;
    for (size_t kind = 0; kind < kinds; kind++)
        sum += (double)cycle->waste_bytes[kind];
    return sum;
}

/* A limit far above the heap would flatten all else. */
static double shown_limit(const analysis *it)
{
    const uint64_t limit = it->trace.config.heap_limit;
    return limit / 4 <= it->peak_used_bytes ? (double)limit : 0;
}

static void reach_for(extents *reach, const analysis *it)
{
    for (side which = PROGRAM; which < SIDES; which++) {
        for (size_t bin = 0; bin < BINS; bin++) {
            if (!it->pauses[which].bins[bin])
                continue;
            reach->shortest_ns = fmin(reach->shortest_ns, bin_start_ns(bin));
            reach->longest_ns = fmax(reach->longest_ns, bin_start_ns(bin + 2));
            reach->most_in_bin = fmax(reach->most_in_bin, (double)it->pauses[which].bins[bin]);
        }
    }
    reach->duration_ns = fmax(reach->duration_ns, (double)it->duration_ns);
    reach->heap_bytes = fmax(fmax(reach->heap_bytes, (double)it->peak_used_bytes), shown_limit(it));
    for (size_t i = 0; i < it->trace.memory.count; i++)
        if (it->trace.memory.items[i].trigger_bytes / 4 <= it->peak_used_bytes)
            reach->heap_bytes =
                fmax(reach->heap_bytes, (double)it->trace.memory.items[i].trigger_bytes);
    for (size_t i = 0; i < it->trace.cycles.count; i++)
        reach->waste_bytes =
            fmax(reach->waste_bytes, waste_up_to(&it->trace.cycles.items[i], MTR_WASTES));
    for (size_t phase = 0; phase < MTR_PHASES; phase++)
        reach->phase_ns = fmax(reach->phase_ns, it->phase_ns[phase]);
}

extents extents_of(const analysis *const *traces, size_t count)
{
    extents reach = {
        .shortest_ns = 1e4, .longest_ns = 1e6, .heap_bytes = 4096, .waste_bytes = 4096};
    for (size_t i = 0; i < count; i++)
        reach_for(&reach, traces[i]);
    return reach;
}

static axis time_axis(const extents *reach)
{
    return (axis){"time", UNIT_TIME, 0, reach->duration_ns};
}

static size_t slice_of(const analysis *it, uint64_t time_ns)
{
    return mtr_min(mtr_excess(time_ns, it->trace.start_ns) / it->over_time->slice_ns, SLICES - 1);
}

static double slice_time(const analysis *it, size_t slice)
{
    return (double)slice * (double)it->over_time->slice_ns;
}

static void draw_histogram(FILE *out, const char *title, const analysis *it, const extents *reach)
{
    const chart plot = chart_begin(
        out, title, (axis){"length of a pause", UNIT_TIME, reach->shortest_ns, reach->longest_ns},
        (axis){"pauses", UNIT_COUNT, 0.5, pow(10, ceil(log10(reach->most_in_bin + 1)))});
    for (size_t bin = 0; bin < BINS; bin++) {
        for (side which = PROGRAM; which < SIDES; which++) {
            const uint64_t count = it->pauses[which].bins[bin];
            const double from_ns = bin_start_ns(bin) * exp2(0.03 + 0.22 * (double)which);
            if (count)
                chart_box(&plot, side_styles[which], (point){from_ns, 0},
                          (point){from_ns * exp2(0.22), (double)count},
                          phrase_of("%" PRIu64 " from %s to %s", count, TIME(bin_start_ns(bin)),
                                    TIME(bin_start_ns(bin + 1)))
                              .text);
        }
    }
    chart_end(&plot);
}

static void draw_utilization(FILE *out, const char *title, const analysis *it, const extents *reach)
{
    const phrase caption = phrase_of("least of any %s window", TIME(it->trace.config.window_ns));
    const chart plot =
        chart_begin(out, title, time_axis(reach), (axis){caption.text, UNIT_SHARE, 0, 1});
    for (side which = SIDES; which-- > PROGRAM;) {
        point line[SLICES];
        for (size_t i = 0; i < SLICES; i++)
            line[i] = (point){slice_time(it, i), it->over_time[which].least[i]};
        chart_line(&plot, side_styles[which], line, SLICES);
    }
    chart_level(&plot, "c4 dashed", it->target);
    if (it->moment_count)
        chart_dot(&plot, "c0",
                  (point){slice_time(it, slice_of(it, it->worst_window.start_ns)),
                          it->worst_window.utilization},
                  phrase_of("worst: %s", SHARE(it->worst_window.utilization)).text);
    chart_end(&plot);
}

static void draw_mmu(FILE *out, const char *title, const analysis *it, const extents *reach)
{
    const axis windows = {"window", UNIT_TIME, 1e4, mtr_clamp(reach->duration_ns, 1e6, 1e10)};
    const chart plot =
        chart_begin(out, title, windows, (axis){"least utilization", UNIT_SHARE, 0, 1});
    point line[SLICES];
    for (size_t i = 0; i < SLICES; i++) {
        const double window_ns =
            windows.least * pow(windows.most / windows.least, (double)i / (SLICES - 1));
        line[i] =
            (point){window_ns,
                    ideal_utilization(it->target, (double)it->trace.config.quantum_ns, window_ns)};
    }
    chart_line(&plot, "c4 dashed", line, SLICES);
    for (side which = SIDES; which-- > PROGRAM;) {
        for (size_t i = 0; i < it->window_count; i++) {
            line[i] = (point){(double)it->mmu[i].window_ns, it->mmu[i].least[which]};
            chart_dot(&plot, side_styles[which], line[i],
                      phrase_of("%s of %s", SHARE(line[i].y), TIME(line[i].x)).text);
        }
        chart_line(&plot, side_styles[which], line, it->window_count);
    }
    chart_end(&plot);
}

/* The highest value in each slice that has any. */
typedef struct peaks {
    bool has[SLICES];
    double value[SLICES];
    size_t count;
    point line[SLICES];
} peaks;

static void raise_peak(peaks *it, size_t slice, double value)
{
    it->has[slice] = true;
    it->value[slice] = fmax(it->value[slice], value);
}

static void join_peaks(peaks *it, const analysis *of)
{
    for (size_t i = 0; i < SLICES; i++)
        if (it->has[i])
            it->line[it->count++] = (point){slice_time(of, i), it->value[i]};
}

static void draw_heap(FILE *out, const char *title, const analysis *it, const extents *reach)
{
    peaks used = {0};
    peaks filled = {0};
    peaks trigger = {0};
    peaks live = {0};
    for (size_t i = 0; i < it->trace.memory.count; i++) {
        const mtr_memory_record *const sample = &it->trace.memory.items[i];
        raise_peak(&used, slice_of(it, sample->head.time_ns), (double)sample->used_bytes);
        raise_peak(&filled, slice_of(it, sample->head.time_ns),
                   (double)mtr_excess(sample->used_bytes, sample->free_block_bytes));
        raise_peak(&trigger, slice_of(it, sample->head.time_ns), (double)sample->trigger_bytes);
    }
    for (size_t i = 0; i < it->trace.cycles.count; i++) {
        const mtr_cycle_record *const cycle = &it->trace.cycles.items[i];
        raise_peak(&live, slice_of(it, cycle->head.time_ns), (double)cycle->live_bytes);
    }
    join_peaks(&used, it);
    join_peaks(&filled, it);
    join_peaks(&trigger, it);
    join_peaks(&live, it);

    const chart plot =
        chart_begin(out, title, time_axis(reach), (axis){"bytes", UNIT_SIZE, 0, reach->heap_bytes});
    chart_area(&plot, "c1 faint", used.line, used.count);
    chart_line(&plot, "c1", filled.line, filled.count);
    chart_line(&plot, "c0 dashed", trigger.line, trigger.count);
    /* Only a cycle measures it, so each figure stands until the next. */
    point steps[2 * SLICES];
    for (size_t i = 0; i < live.count; i++) {
        steps[2 * i] = live.line[i];
        steps[2 * i + 1] = (point){live.line[mtr_min(i + 1, live.count - 1)].x, live.line[i].y};
    }
    chart_line(&plot, "c2", steps, 2 * live.count);
    for (size_t i = 0; i < live.count && live.count <= SLICES / 8; i++)
        chart_dot(&plot, "c2", live.line[i], phrase_of("%s live", SIZE(live.line[i].y)).text);
    if (shown_limit(it) > 0)
        chart_level(&plot, "c4 dashed", shown_limit(it));
    chart_end(&plot);
}

static void draw_waste(FILE *out, const char *title, const analysis *it, const extents *reach)
{
    enum {
        COLUMNS = 40
    };
    const mtr_cycle_record *worst[COLUMNS] = {0};
    for (size_t i = 0; i < it->trace.cycles.count; i++) {
        const mtr_cycle_record *const cycle = &it->trace.cycles.items[i];
        const size_t column =
            slice_of(it, cycle->head.time_ns + cycle->length_ns) * COLUMNS / SLICES;
        if (!worst[column] ||
            waste_up_to(cycle, MTR_WASTES) > waste_up_to(worst[column], MTR_WASTES))
            worst[column] = cycle;
    }
    const chart plot =
        chart_begin(out, title, time_axis(reach),
                    (axis){"bytes, after a sweep", UNIT_SIZE, 0, reach->waste_bytes});
    const double width_ns = (double)it->duration_ns / COLUMNS;
    for (size_t column = 0; column < COLUMNS; column++)
        for (size_t kind = 0; worst[column] && kind < MTR_WASTES; kind++)
            chart_box(
                &plot, waste_styles[kind],
                (point){width_ns * (double)column, waste_up_to(worst[column], kind)},
                (point){width_ns * ((double)column + 0.85), waste_up_to(worst[column], kind + 1)},
                phrase_of("%s: %s", waste_terms[kind].words, SIZE(worst[column]->waste_bytes[kind]))
                    .text);
    chart_end(&plot);
}

static void draw_phases(FILE *out, const char *title, const analysis *it, const extents *reach)
{
    bar bars[MTR_PHASES];
    for (size_t phase = 0; phase < MTR_PHASES; phase++)
        bars[phase] = (bar){phase_names[phase], it->phase_ns[phase]};
    draw_bars(out, title, bars, MTR_PHASES, UNIT_TIME, reach->phase_ns);
}

const figure figures[FIGURES] = {
    {"Pauses", draw_histogram, {{"c0", "program threads lost"}, {"c1", "collector thread ran"}}},
    {"Utilization over time",
     draw_utilization,
     {{"c0", "worst program thread"}, {"c1", "collector's core"}, {"c4 dashed", "target"}}},
    {"Minimum mutator utilization",
     draw_mmu,
     {{"c0", "worst program thread"}, {"c1", "collector's core"}, {"c4 dashed", "ideal"}}},
    {"Heap",
     draw_heap,
     {{"c1 faint", "pages in use"},
      {"c1", "blocks in use"},
      {"c2", "live data"},
      {"c0 dashed", "trigger"},
      {"c4 dashed", "limit"}}},
    {"Fragmentation",
     draw_waste,
     {{"c1", "ends of blocks"},
      {"c3", "ends of pages"},
      {"c0", "unused free blocks"},
      {"c2", "part-filled pages"},
      {"c4 faint", "just freed"}}},
    {"Time by phase", draw_phases, {{"c1", "the collector's work, on any thread"}}},
};
