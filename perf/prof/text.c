#include "prof/text.h"

#include "prof/findings.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define LINE_WIDTH 96U
#define BAR_WIDTH 24

static const char *const side_titles[SIDES] = {"program threads lost", "collector thread ran"};

static void print_wrapped(FILE *out, const char *text)
{
    for (const char *lead = "  - "; *text; lead = "    ") {
        size_t length = strlen(text);
        const char *const gap = length > LINE_WIDTH ? memrchr(text, ' ', LINE_WIDTH) : NULL;
        length = gap ? (size_t)(gap - text) : length;
        fprintf(out, "%s%.*s\n", lead, (int)length, text);
        text += length + (gap != NULL);
    }
}

static void print_sentences(FILE *out, const char *title, sentences said)
{
    if (said.count)
        fprintf(out, "\n%s\n", title);
    for (size_t i = 0; i < said.count; i++)
        print_wrapped(out, said.items[i].text);
    free(said.items);
}

void print_percentiles(FILE *out, const char *const *titles, const distribution *each, size_t count)
{
    fprintf(out, "\n%-22s %9s", "Pauses", "count");
    for (size_t i = 0; i < PERCENTILES; i++)
        fprintf(out, " %9s", phrase_of("p%g", percentiles[i]).text);
    fprintf(out, " %9s %9s\n", "max", "total");
    for (size_t row = 0; row < count; row++) {
        fprintf(out, "  %-20s %9" PRIu64, titles[row], each[row].count);
        for (size_t i = 0; i < PERCENTILES; i++)
            fprintf(out, " %9s", TIME(each[row].percentile_ns[i]));
        fprintf(out, " %9s %9s\n", TIME(each[row].max_ns), TIME(each[row].total_ns));
    }
}

static uint64_t in_octave(const distribution *it, size_t bin)
{
    return it->bins[bin] + it->bins[bin + 1];
}

void print_histogram(FILE *out, const char *const *titles, const distribution *each, size_t count)
{
    size_t first = BINS;
    size_t last = 0;
    double most = 1;
    for (size_t bin = 0; bin < BINS; bin += 2) {
        for (size_t i = 0; i < count; i++) {
            if (!in_octave(&each[i], bin))
                continue;
            first = mtr_min(first, bin);
            last = bin;
            most = fmax(most, (double)in_octave(&each[i], bin));
        }
    }
    if (first == BINS)
        return;
    fprintf(out, "\n%-22s", "Histogram (log bars)");
    for (size_t i = 0; i < count; i++)
        fprintf(out, " %-*s", i + 1 < count ? BAR_WIDTH + 10 : 0, titles[i]);
    for (size_t bin = first; bin <= last; bin += 2) {
        fprintf(out, "\n  %8s to %8s", TIME(bin_start_ns(bin)), TIME(bin_start_ns(bin + 2)));
        for (size_t i = 0; i < count; i++) {
            const uint64_t pauses = in_octave(&each[i], bin);
            const int bar = (int)ceil(BAR_WIDTH * log1p((double)pauses) / log1p(most) - 1e-9);
            fprintf(out, " %9" PRIu64 " %-*.*s", pauses, i + 1 < count ? BAR_WIDTH : 0, bar,
                    "########################");
        }
    }
    fputc('\n', out);
}

static void print_pauses(FILE *out, const analysis *it)
{
    const recording *const trace = &it->trace;
    fprintf(out, "%s [%" PRIu64 "]: %s, %s, %" PRIu64 " %s, %s, %s, %" PRIu64 " dropped\n  %s\n",
            trace->program.text, trace->process, TIME(it->duration_ns),
            COUNT(trace->cycles.count, "cycle"), trace->breaches,
            trace->breaches == 1 ? "breach" : "breaches",
            COUNT(trace->failures, "failed allocation"), COUNT(trace->records, "event"),
            trace->dropped, describe_options(it).text);
    print_percentiles(out, side_titles, it->pauses, SIDES);
    fprintf(out, "  %s\n", describe_cores(it).text);
}

static void print_utilization(FILE *out, const analysis *it)
{
    static const char *const titles[SIDES] = {"worst program thread", "collector's core"};
    if (!it->window_count)
        return;
    fprintf(out, "\n%-22s", "Least utilization, MMU");
    for (size_t i = 0; i < it->window_count; i++)
        if (it->mmu[i].is_headline)
            fprintf(out, " %9s", TIME(it->mmu[i].window_ns));
    for (side which = PROGRAM; which < SIDES; which++) {
        fprintf(out, "\n  %-20s", titles[which]);
        for (size_t i = 0; i < it->window_count; i++)
            if (it->mmu[i].is_headline)
                fprintf(out, " %9s", SHARE(it->mmu[i].least[which]));
    }
    fputc('\n', out);
}

static void print_tally(FILE *out, const char *title, const tally *sum)
{
    if (sum->count)
        fprintf(out, "  %-30s %9" PRIu64 " %9s %9s\n", title, sum->count, TIME(sum->max_ns),
                TIME(sum->total_ns));
}

static void print_time(FILE *out, const analysis *it)
{
    fprintf(out, "\n%-32s %9s %9s %9s\n", "Threads' time, by cause", "count", "max", "total");
    for (size_t cause = 0; cause < CAUSE_COUNT; cause++)
        print_tally(out, cause_terms[cause].words, &it->causes[cause]);
    print_tally(out, "the trace's own writer thread", &it->writer);
    if (!it->trace.cycles.count)
        return;
    fprintf(out, "\n%-22s %9s %9s %9s\n", "Time by phase", "total", "a cycle", "share");
    for (size_t phase = 0; phase < MTR_PHASES; phase++)
        fprintf(out, "  %-20s %9s %9s %9s\n", phase_names[phase], TIME(it->phase_ns[phase]),
                TIME(it->phase_ns[phase] / (double)it->trace.cycles.count),
                SHARE(ratio(it->phase_ns[phase], it->work_ns)));
}

static void print_space(FILE *out, const analysis *it)
{
    if (it->trace.config.leak_check_pause_ns) {
        fprintf(out, "\nSpace\n  At most %s could be reached.\n", SIZE(it->peak_live_bytes));
        return;
    }
    fprintf(out, "\nSpace\n  At most %s in use and %s resident", SIZE(it->peak_used_bytes),
            SIZE(it->peak_resident_bytes));
    if (it->peak_live_bytes)
        fprintf(out, ", which is %.2f times the most live data, %s",
                (double)it->peak_resident_bytes / (double)it->peak_live_bytes,
                SIZE(it->peak_live_bytes));
    fprintf(out, ".\n  Allocated %s, at %s/s.\n", SIZE(it->allocated_bytes),
            SIZE(ratio((double)it->allocated_bytes * 1e9, (double)it->duration_ns)));
}

void print_summary(FILE *out, const analysis *it)
{
    print_pauses(out, it);
    print_utilization(out, it);
    print_sentences(out, "Deadlines", describe_deadlines(it));
    print_space(out, it);
    print_sentences(out, "Advice", advise(it));
}

void print_report(FILE *out, const analysis *it)
{
    print_pauses(out, it);
    print_histogram(out, side_titles, it->pauses, SIDES);
    print_utilization(out, it);
    print_sentences(out, "Deadlines", describe_deadlines(it));
    print_sentences(out, "Worst moments", describe_moments(it));
    print_time(out, it);
    print_space(out, it);
    if (it->trace.cycles.count && !it->trace.config.leak_check_pause_ns) {
        fprintf(out, "  Fragmentation at its worst, beside %s live:\n",
                SIZE(it->most_wasteful.live_bytes));
        for (size_t kind = 0; kind < MTR_WASTES; kind++)
            fprintf(out, "    %-18s %9s\n", waste_terms[kind].words,
                    SIZE(it->most_wasteful.waste_bytes[kind]));
    }
    print_sentences(out, "Advice", advise(it));
}
