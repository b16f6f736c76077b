/* metro-prof plan: the heap for a utilization, or the utilization for a heap. */
#include "base/options.h"
#include "prof/commands.h"
#include "prof/fit.h"
#include "prof/json.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

static const char help[] =
    "usage: metro-prof plan [--json] (--utilization U | --heap SIZE) [FIGURE...] [FILE]\n"
    "Fits the cost model to a trace, and gives the other quantity for the time schedule,\n"
    "expected and in the worst case, with a METRO_CONF line.\n"
    "\n"
    "  --utilization U  the program's share of every window, such as 0.7 or 70%\n"
    "  --heap SIZE      the heap_limit, such as 256M\n"
    "  --json           print JSON, with the line in \"conf\"\n"
    "\n"
    "A declared figure replaces the measured one. With the first two, no trace is needed.\n"
    "  --max-live SIZE             the most data that is reachable at once\n"
    "  --max-allocation-rate RATE  over the length of a cycle, such as 50M/s\n"
    "  --max-cycle-time T          the collector's work in a cycle, such as 40ms\n";

#define MOST_HEAP 0x1p40
#define MOST_CYCLE_NS 3600e9
#define FEW_CYCLES 3U

typedef struct question {
    metro_config declared;
    double utilization;
    uint64_t heap_bytes;
    bool is_json;
} question;

typedef struct answer {
    bool fits;
    double utilization;
    outlook figures;
} answer;

typedef struct plan {
    answer expected;
    answer worst;
    sentence conf; /* empty unless the worst case fits */
    LIST(sentence) notes;
} plan;

static question parse(int argc, char **argv)
{
    static const struct option longs[] = {{"utilization", required_argument, NULL, 'u'},
                                          {"heap", required_argument, NULL, 's'},
                                          {"max-live", required_argument, NULL, 'l'},
                                          {"max-allocation-rate", required_argument, NULL, 'r'},
                                          {"max-cycle-time", required_argument, NULL, 't'},
                                          {"json", no_argument, NULL, 'j'},
                                          {"help", no_argument, NULL, 'h'},
                                          {0}};
    question asked = {0};
    for (int letter; (letter = next_option(argc, argv, ":h", longs, help)) != -1;) {
        if (letter == 'u')
            asked.utilization = share_argument("--utilization", optarg, 0.01, 0.99);
        else if (letter == 's')
            asked.heap_bytes = size_argument("--heap", optarg);
        else if (letter == 'l')
            asked.declared.max_live = size_argument("--max-live", optarg);
        else if (letter == 'r')
            asked.declared.max_allocation_rate = rate_argument("--max-allocation-rate", optarg);
        else if (letter == 't')
            asked.declared.max_cycle_time = time_argument("--max-cycle-time", optarg);
        else
            asked.is_json = true;
    }
    return asked;
}

/* For a heap, the highest utilization that fits, in hundredths; or else the figures at the least.
 */
static answer solve(const fit *fitted, const question *asked, outlook (*look)(const fit *, double))
{
    const double room = asked->heap_bytes ? (double)asked->heap_bytes : MOST_HEAP;
    answer found = {.utilization = asked->utilization};
    for (int hundredths = 99; hundredths && !found.fits; hundredths--) {
        if (asked->heap_bytes)
            found.utilization = hundredths / 100.0;
        found.figures = look(fitted, found.utilization);
        found.fits = found.figures.heap_bytes <= room && found.figures.rate <= MOST_HEAP &&
                     found.figures.cycle_ns <= MOST_CYCLE_NS;
        if (!asked->heap_bytes)
            break;
    }
    return found;
}

static phrase exact_size(double size)
{
    const uint64_t bytes = (uint64_t)size;
    if (bytes % 1024)
        return phrase_of("%" PRIu64, bytes);
    return bytes % (1 << 20) ? phrase_of("%" PRIu64 "K", bytes >> 10)
                             : phrase_of("%" PRIu64 "M", bytes >> 20);
}

static void add_setting(sentence *conf, phrase setting)
{
    *conf = sentence_of("%s,%s", conf->text, setting.text);
}

/* The run's other options go in too, since the costs were measured with them. */
static sentence write_conf(const fit *fitted, const answer *worst, double heap_bytes)
{
    const metro_config *const options = &fitted->options;
    sentence conf = sentence_of(
        "schedule:time,heap_limit:%s,utilization:%g,max_live:%s,max_allocation_rate:%s/s,"
        "max_cycle_time:%.0fus",
        exact_size(heap_bytes).text, worst->utilization, exact_size(worst->figures.live_bytes).text,
        exact_size(worst->figures.rate).text, worst->figures.cycle_ns / 1e3);
    if (options->quantum && (options->quantum != 100 * MTR_US || options->window != MTR_MS))
        add_setting(&conf,
                    phrase_of("quantum:%.10gus,window:%.11gus", MICROSECONDS(options->quantum),
                              MICROSECONDS(options->window)));
    if (options->collector_cpu)
        add_setting(&conf, phrase_of("collector_cpu:%d", mtr_options_cpu(options)));
    if (options->collector_priority)
        add_setting(&conf, phrase_of("collector_priority:%d", options->collector_priority));
    if (options->realtime_reserve)
        add_setting(&conf, phrase_of("realtime_reserve:%s",
                                     exact_size((double)options->realtime_reserve).text));
    if (options->prefault)
        add_setting(&conf, phrase_of("prefault:true"));
    if (options->lock)
        add_setting(&conf, phrase_of("lock:true"));
    return conf;
}

static void add_notes(plan *made, const fit *fitted)
{
    if (!fitted->cycles && !fitted->options.max_cycle_time)
        APPEND(made->notes, sentence_of("The cycle time is a guess, for 32-byte objects of two "
                                        "handles. Give a trace, or --max-cycle-time."));
    if (fitted->cycles && fitted->cycles < FEW_CYCLES)
        APPEND(made->notes,
               sentence_of("Only %zu of the cycles had most of the live data. A longer "
                           "run gives a surer plan.",
                           fitted->cycles));
    if (fitted->is_growing && !fitted->options.max_live)
        APPEND(made->notes, sentence_of("The live data was still growing at the last cycle. If it "
                                        "grows further than in this run, give --max-live."));
    if (fitted->trace && fitted->trace->failures)
        APPEND(made->notes, sentence_of("Allocations failed in this run, so the program may need "
                                        "more than the trace shows."));
}

static plan make_plan(const fit *fitted, const question *asked)
{
    plan made = {.expected = solve(fitted, asked, expect),
                 .worst = solve(fitted, asked, expect_worst)};
    if (made.worst.fits)
        made.conf = write_conf(fitted, &made.worst,
                               fmax((double)asked->heap_bytes, made.worst.figures.heap_bytes));
    add_notes(&made, fitted);
    return made;
}

static json_t *answer_json(const answer *it)
{
    const outlook *const figures = &it->figures;
    return pack("{sb sf sf sf sf sf sf sf}", "fits", it->fits, "utilization", it->utilization,
                "heap_bytes", ceil(figures->heap_bytes), "live_bytes", ceil(figures->live_bytes),
                "allocation_rate", ceil(figures->rate), "cycle_us", MICROSECONDS(figures->cycle_ns),
                "cycle_length_us", MICROSECONDS(figures->length_ns), "cycle_bytes",
                ceil(figures->cycle_bytes));
}

static json_t *plan_json(const plan *made, const fit *fitted)
{
    const mtr_model *const model = &fitted->model;
    json_t *const notes = pack("[]");
    for (size_t i = 0; i < made->notes.count; i++)
        PUSH(notes, "s", made->notes.items[i].text);
    return pack("{si ss? so so s{sI sf sf sf sf sf sf sf sf} so}", "version", JSON_FORMAT_VERSION,
                "conf", made->worst.fits ? made->conf.text : NULL, "expected",
                answer_json(&made->expected), "worst", answer_json(&made->worst), "model", "cycles",
                WHOLE(fitted->cycles), "measured_cycle_us", MICROSECONDS(fitted->measured_ns),
                "fixed_ns", model->fixed_ns, "root_cost_ns", model->root_cost_ns, "mark_cost_ns",
                model->mark_cost_ns, "sweep_cost_ns", model->sweep_cost_ns, "copy_cost_ns",
                model->copy_cost_ns, "size_locality", model->locality, "stretch", model->stretch,
                "notes", notes);
}

static void print_row(const char *title, phrase (*show)(double), double expected, double worst)
{
    printf("  %-26s %12s %12s\n", title, show(expected).text, show(worst).text);
}

static void print_plan(const plan *made, const fit *fitted)
{
    const outlook *const expected = &made->expected.figures;
    const outlook *const worst = &made->worst.figures;
    if (fitted->cycles)
        printf("Fitted to %s, with %s of work on average.\n\n", COUNT(fitted->cycles, "cycle"),
               TIME(fitted->measured_ns));
    printf("  %-26s %12s %12s\n", "", "expected", "worst case");
    print_row("live data", size_phrase, expected->live_bytes, worst->live_bytes);
    print_row("allocated in a second", size_phrase, expected->rate, worst->rate);
    print_row("collector's work a cycle", time_phrase, expected->cycle_ns, worst->cycle_ns);
    print_row("length of a cycle", time_phrase, expected->length_ns, worst->length_ns);
    print_row("allocated during one", size_phrase, expected->cycle_bytes, worst->cycle_bytes);
    print_row("utilization", share_phrase, made->expected.utilization, made->worst.utilization);
    print_row("heap", size_phrase, expected->heap_bytes, worst->heap_bytes);
    for (size_t i = 0; i < made->notes.count; i++)
        printf("%s%s\n", i ? "" : "\n", made->notes.items[i].text);
    if (made->worst.fits)
        printf("\nFor the worst case:\nMETRO_CONF=%s\n", made->conf.text);
}

static exit_status answer_question(const question *asked, const recording *trace)
{
    if (trace && trace->config.leak_check_pause_ns)
        return complain("this is a trace of metro-leaks, which has no heap to plan");
    if (trace && !trace->cycles.count && !asked->declared.max_live)
        return complain("no cycle finished in this trace, so its live data is not known; trace a "
                        "longer run, or give --max-live");
    const fit fitted = fit_model(trace, &asked->declared);
    const plan made = make_plan(&fitted, asked);
    if (asked->is_json)
        print_json(stdout, plan_json(&made, &fitted));
    else
        print_plan(&made, &fitted);
    free(made.notes.items);
    if (made.worst.fits)
        return STATUS_OK;
    if (made.worst.figures.heap_bytes > MOST_HEAP || !asked->heap_bytes)
        complain("no heap_limit, up to 1T, holds the worst case at utilization %g",
                 made.worst.utilization);
    else
        complain("no utilization holds the worst case in %s: even 0.01 needs %s",
                 SIZE(asked->heap_bytes), SIZE(made.worst.figures.heap_bytes));
    return STATUS_MISSED;
}

int plan_command(int argc, char **argv)
{
    const question asked = parse(argc, argv);
    if ((asked.utilization > 0) == (asked.heap_bytes > 0))
        return complain("plan needs either --utilization or --heap, and gives the other");
    if (argc - optind > 1)
        return complain("plan takes one trace file, but was also given \"%s\"", argv[optind + 1]);
    if (optind == argc && !(asked.declared.max_live && asked.declared.max_allocation_rate))
        return complain("plan needs a trace file, or both --max-live and --max-allocation-rate");
    if (optind == argc)
        return answer_question(&asked, NULL);
    recording trace;
    if (!recording_load(&trace, argv[optind]))
        return STATUS_ERROR;
    const exit_status status = answer_question(&asked, &trace);
    recording_free(&trace);
    return status;
}
