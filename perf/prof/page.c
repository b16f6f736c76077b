#include "prof/page.h"

#include "prof/figures.h"
#include "prof/findings.h"
#include "prof/svg.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

static const char head[] =
    "<!DOCTYPE html>\n<html lang='en'><head><meta charset='utf-8'>\n"
    "<meta name='viewport' content='width=device-width,initial-scale=1'>\n"
    "<meta http-equiv='Content-Security-Policy' "
    "content=\"default-src 'none'; style-src 'unsafe-inline'\">\n<style>\n"
    ":root{color-scheme:light dark;--page:#f4f5f7;--card:#fff;--ink:#1b2028;--soft:#59626f;"
    "--rule:#e1e4e9;--c0:#d9560b;--c1:#2570c9;--c2:#13885f;--c3:#9455c7}\n"
    "@media(prefers-color-scheme:dark){:root{--page:#12151a;--card:#1c2027;--ink:#e7eaee;"
    "--soft:#a0a9b6;--rule:#323843;--c0:#ff9352;--c1:#62a6f5;--c2:#45c797;--c3:#c497ee}}\n"
    "*{box-sizing:border-box}\n"
    "body{margin:0 auto;max-width:1400px;padding:20px 16px;background:var(--page);"
    "color:var(--ink);font:15px/1.45 system-ui,sans-serif;overflow-wrap:anywhere}\n"
    "body.two{max-width:1080px}\n"
    "h1{font-size:22px;margin:0 0 4px}h2{font-size:15px;margin:0 0 6px}\n"
    "p{margin:2px 0;color:var(--soft)}small{font-weight:400;color:var(--soft)}\n"
    ".cards{display:grid;gap:12px;margin-top:12px;"
    "grid-template-columns:repeat(auto-fit,minmax(min(100%,380px),1fr))}\n"
    "section,dl>div{background:var(--card);border:1px solid var(--rule);border-radius:8px;"
    "padding:12px 14px;min-width:0}\n"
    "dl{display:grid;gap:12px;margin:12px 0 0;"
    "grid-template-columns:repeat(auto-fit,minmax(150px,1fr))}\n"
    "dt{color:var(--soft);font-size:13px}dd{margin:0;font-size:21px;font-weight:600}\n"
    "ul{margin:0;padding-left:18px}li{margin:4px 0}\n"
    "table{width:100%;border-collapse:collapse;font-variant-numeric:tabular-nums}\n"
    "td,th{padding:4px 0 4px 8px;text-align:right;border-top:1px solid var(--rule)}\n"
    "td,thead th{white-space:nowrap}thead th{border:0}\n"
    "tr>:first-child{text-align:left;padding-left:0;font-weight:400}\n"
    "svg{display:block;width:100%;max-width:600px;margin:auto}\n"
    "text{font-size:12px;fill:var(--soft)}\n"
    "@media(max-width:460px){text{font-size:13.5px}table{font-size:13px}}\n"
    ".cards:empty{display:none}\n"
    ".c0{color:var(--c0)}.c1{color:var(--c1)}.c2{color:var(--c2)}.c3{color:var(--c3)}"
    ".c4{color:var(--soft)}\n"
    ".line{fill:none;stroke:currentColor;stroke-width:1.4;stroke-linejoin:round}\n"
    ".fill{fill:currentColor}.faint{opacity:.25}.dashed{stroke-dasharray:5 3}\n"
    ".grid{stroke:var(--rule);stroke-width:1}.axis{stroke:var(--soft);stroke-width:1}\n"
    ".legend{display:flex;flex-wrap:wrap;gap:0 14px;font-size:13px}\n"
    ".legend i{display:inline-block;width:10px;height:10px;margin-right:5px;"
    "background:currentColor}\n"
    ".legend .dashed{width:16px;height:5px;background:none;border-top:2px dashed}\n"
    "</style>\n";

#define MEASURES 12U
#define HEADLINE_MEASURES 6U

typedef struct measure {
    const char *label;
    double value;
    phrase shown;
} measure;

typedef struct measures {
    measure each[MEASURES];
} measures;

static measure timed(const char *label, uint64_t ns)
{
    return (measure){label, (double)ns, time_phrase((double)ns)};
}

static measure sized(const char *label, uint64_t bytes)
{
    return (measure){label, (double)bytes, size_phrase((double)bytes)};
}

static measure counted(const char *label, uint64_t count)
{
    return (measure){label, (double)count, phrase_of("%" PRIu64, count)};
}

static measures measures_of(const analysis *it)
{
    const double least = it->worst_window.utilization;
    return (measures){{
        timed("Threads' longest pause", it->pauses[PROGRAM].max_ns),
        timed("Collector's run, p99", it->pauses[COLLECTOR].percentile_ns[2]),
        {"Least utilization", least, share_phrase(least)},
        counted("Cycles", it->trace.cycles.count),
        sized("Most live data", it->peak_live_bytes),
        sized("Most resident", it->peak_resident_bytes),
        timed("Collector's longest run", it->pauses[COLLECTOR].max_ns),
        timed("Threads lost in all", it->pauses[PROGRAM].total_ns),
        timed("Length of the run", it->duration_ns),
        counted("Breaches", it->trace.breaches),
        counted("Missed deadlines", it->trace.misses.count),
        counted("Failed allocations", it->trace.failures),
    }};
}

static void put_element(FILE *out, const char *tag, const char *text)
{
    fprintf(out, "<%s>", tag);
    put_escaped(out, text);
    fprintf(out, "</%s>\n", tag);
}

static void put_headlines(FILE *out, const analysis *it)
{
    const measures all = measures_of(it);
    fputs("<dl>", out);
    for (size_t i = 0; i < HEADLINE_MEASURES; i++) {
        fputs("<div>", out);
        put_element(out, "dt", all.each[i].label);
        put_element(out, "dd", all.each[i].shown.text);
        fputs("</div>", out);
    }
    fputs("</dl>\n", out);
}

static void put_comparison(FILE *out, const analysis *const *traces)
{
    const measures a = measures_of(traces[0]);
    const measures b = measures_of(traces[1]);
    fputs("<div class='cards'><section><table><thead><tr><th></th><th>A</th><th>B</th>"
          "<th>B / A</th></tr></thead><tbody>\n",
          out);
    for (size_t i = 0; i < MEASURES; i++) {
        fputs("<tr>", out);
        put_element(out, "th", a.each[i].label);
        put_element(out, "td", a.each[i].shown.text);
        put_element(out, "td", b.each[i].shown.text);
        put_element(out, "td",
                    a.each[i].value > 0 ? phrase_of("%.2f", b.each[i].value / a.each[i].value).text
                                        : "");
        fputs("</tr>", out);
    }
    fputs("</tbody></table></section></div>\n", out);
}

static void open_card(FILE *out, const char *title, size_t index, size_t count)
{
    fprintf(out, "<section><h2>%s", title);
    if (count > 1)
        fprintf(out, " <small>%c</small>", (int)('A' + index));
    fputs("</h2>\n", out);
}

static void put_figure(FILE *out, const figure *drawn, const analysis *it, const extents *reach)
{
    drawn->draw(out, drawn->title, it, reach);
    fputs("<p class='legend'>", out);
    for (const legend_key *key = drawn->legend; key->style; key++)
        fprintf(out, "<span><i class='%s'></i>%s</span>", key->style, key->label);
    fputs("</p></section>\n", out);
}

static void put_sentences(FILE *out, const char *title, sentences (*describe)(const analysis *),
                          const analysis *const *traces, size_t count)
{
    fputs("<div class='cards'>", out);
    for (size_t i = 0; i < count; i++) {
        const sentences said = describe(traces[i]);
        if (!said.count)
            continue;
        open_card(out, title, i, count);
        fputs("<ul>", out);
        for (size_t j = 0; j < said.count; j++)
            put_element(out, "li", said.items[j].text);
        fputs("</ul></section>\n", out);
        free(said.items);
    }
    fputs("</div>\n", out);
}

static void put_heading(FILE *out, const analysis *const *traces, const char *const *names,
                        size_t count)
{
    const sentence title = count > 1 ? sentence_of("Metro: %s (A) against %s (B)",
                                                   basename(names[0]), basename(names[1]))
                                     : sentence_of("Metro: %s", traces[0]->trace.program.text);
    fputs(head, out);
    put_element(out, "title", title.text);
    fprintf(out, "</head><body%s>\n", count > 1 ? " class='two'" : "");
    put_element(out, "h1", title.text);
    for (size_t i = 0; i < count; i++) {
        const recording *const trace = &traces[i]->trace;
        put_element(out, "p",
                    sentence_of("%s%s ran for %s, %" PRIu64 " events dropped%s; %s. %s",
                                count == 1 ? ""
                                : i        ? "B: "
                                           : "A: ",
                                trace->program.text, TIME(traces[i]->duration_ns), trace->dropped,
                                trace->reader.state == MTR_READ_WHOLE ? "" : ", cut short",
                                describe_options(traces[i]).text, describe_cores(traces[i]).text)
                        .text);
    }
}

void print_page(FILE *out, const analysis *const *traces, const char *const *names, size_t count)
{
    const extents reach = extents_of(traces, count);
    put_heading(out, traces, names, count);
    if (count > 1)
        put_comparison(out, traces);
    else
        put_headlines(out, traces[0]);
    fputs("<div class='cards'>\n", out);
    for (const figure *drawn = figures; drawn < figures + FIGURES; drawn++) {
        for (size_t i = 0; i < count; i++) {
            open_card(out, drawn->title, i, count);
            put_figure(out, drawn, traces[i], &reach);
        }
    }
    fputs("</div>\n", out);
    put_sentences(out, "Advice", advise, traces, count);
    put_sentences(out, "Deadlines", describe_deadlines, traces, count);
    put_sentences(out, "Worst moments", describe_moments, traces, count);
    fputs("</body></html>\n", out);
}
