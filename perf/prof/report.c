/* metro-prof report: one analysis, in whichever forms are asked for, and the limits for CI. */
#include "prof/commands.h"
#include "prof/json.h"
#include "prof/page.h"
#include "prof/text.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

static const char help[] =
    "usage: metro-prof report [OPTION...] FILE\n"
    "       metro-prof report --html OUT FILE [OTHER]\n"
    "Reports on a trace; FILE may be - for standard input.\n"
    "\n"
    "  --html OUT                  write one self-contained page; with OTHER, compare the two\n"
    "  --json                      print the report as JSON\n"
    "  --max-pause T               exit with 1 if a pause is longer, such as 500us\n"
    "  --min-utilization U@WINDOW  exit with 1 if a window has less, such as 0.6@10ms;\n"
    "                              may be repeated\n";

#define MOST_FLOORS 16U

typedef struct request {
    const char *html;
    bool is_json;
    uint64_t max_pause_ns;
    size_t floor_count;
    struct utilization_floor {
        double least;
        uint64_t window_ns;
    } floors[MOST_FLOORS];
} request;

static void add_floor(request *asked, char *text)
{
    char *const at = strchr(text, '@');
    if (!at)
        exit(complain("--min-utilization needs a window, as in 0.6@10ms, not \"%s\"", text));
    if (asked->floor_count == MOST_FLOORS)
        exit(complain("--min-utilization may be given up to %u times", MOST_FLOORS));
    *at = '\0';
    asked->floors[asked->floor_count++] =
        (struct utilization_floor){share_argument("--min-utilization", text, 0, 1),
                                   time_argument("the window of --min-utilization", at + 1)};
}

static request parse(int argc, char **argv)
{
    static const struct option longs[] = {{"html", required_argument, NULL, 'H'},
                                          {"json", no_argument, NULL, 'j'},
                                          {"max-pause", required_argument, NULL, 'p'},
                                          {"min-utilization", required_argument, NULL, 'u'},
                                          {"help", no_argument, NULL, 'h'},
                                          {0}};
    request asked = {0};
    for (int letter; (letter = next_option(argc, argv, ":h", longs, help)) != -1;) {
        if (letter == 'H')
            asked.html = optarg;
        else if (letter == 'j')
            asked.is_json = true;
        else if (letter == 'p')
            asked.max_pause_ns = time_argument("--max-pause", optarg);
        else
            add_floor(&asked, optarg);
    }
    return asked;
}

static bool has_limits(const request *asked)
{
    return asked->max_pause_ns || asked->floor_count;
}

static exit_status check_limits(const request *asked, const analysis *it)
{
    bool is_missed = false;
    if (asked->max_pause_ns && judged_pause_ns(it) > asked->max_pause_ns) {
        is_missed = true;
        complain("missed --max-pause %s: the longest pause is %.3f us", TIME(asked->max_pause_ns),
                 MICROSECONDS(judged_pause_ns(it)));
    }
    for (size_t i = 0; i < asked->floor_count; i++) {
        const struct utilization_floor wanted = asked->floors[i];
        if (wanted.window_ns > it->duration_ns)
            return complain("cannot check a window of %s: the trace lasts only %s",
                            TIME(wanted.window_ns), TIME(it->duration_ns));
        const double least = judged_utilization(it, wanted.window_ns);
        /* A share that is met exactly may have been rounded either way. */
        if (least < wanted.least - 1e-12) {
            is_missed = true;
            complain("missed --min-utilization %g@%s: the least is %.4f", wanted.least,
                     TIME(wanted.window_ns), least);
        }
    }
    if (!is_missed && has_limits(asked) && it->trace.dropped)
        return complain("cannot check the limits: %" PRIu64 " events were dropped",
                        it->trace.dropped);
    if (!is_missed && has_limits(asked) && it->trace.reader.state != MTR_READ_WHOLE)
        return complain("cannot check the limits: the end of the trace is missing");
    return is_missed ? STATUS_MISSED : STATUS_OK;
}

static exit_status present(const request *asked, const analysis *const *traces,
                           const char *const *paths, size_t count)
{
    if (asked->html) {
        FILE *const out = open_output(asked->html);
        if (!out)
            return STATUS_ERROR;
        print_page(out, traces, paths, count);
        if (close_output(out, asked->html) != STATUS_OK)
            return STATUS_ERROR;
    }
    if (asked->is_json)
        print_json(stdout, report_json(traces[0]));
    else if (!asked->html)
        print_report(stdout, traces[0]);
    return check_limits(asked, traces[0]);
}

int report_command(int argc, char **argv)
{
    const request asked = parse(argc, argv);
    const size_t count = (size_t)(argc - optind);
    if (!count)
        return complain("report needs a trace file%s",
                        asked.html ? ", after the page's name: --html OUT FILE" : "");
    if (count > MOST_TRACES || (count > 1 && (!asked.html || asked.is_json || has_limits(&asked))))
        return complain("report takes one trace, or two with --html alone");

    analysis *owned[MOST_TRACES] = {0};
    const char *paths[MOST_TRACES] = {0};
    size_t loaded = 0;
    for (recording trace; loaded < count; loaded++) {
        paths[loaded] = argv[(size_t)optind + loaded];
        if (!recording_load(&trace, paths[loaded]))
            break;
        owned[loaded] = analyse(trace);
    }
    const analysis *const traces[MOST_TRACES] = {owned[0], owned[1]};
    const exit_status status =
        loaded == count ? present(&asked, traces, paths, count) : STATUS_ERROR;
    for (size_t i = 0; i < loaded; i++)
        analysis_free(owned[i]);
    return status;
}
