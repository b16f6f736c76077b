/* wordindex: a search index that is rebuilt over and over while it answers queries.
 *
 * This thread indexes (pass.c), and another asks (queries.c). They share nothing in the heap but
 * one root. To see how a program uses Metro, read index.h and index.c. */
#include "clock.h"
#include "console.h"
#include "index.h"
#include "options.h"
#include "report.h"

#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

static _Atomic int stop_signal;
static uint64_t start_ns;
static uint64_t deadline_ns = UINT64_MAX;
static char activity[32];
static indexing_totals totals;

static void note_signal(int number)
{
    atomic_store(&stop_signal, number);
}

static void on_stop_signals(void (*handler)(int))
{
    const struct sigaction action = {.sa_handler = handler, .sa_flags = SA_RESTART};
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
}

static bool carry_on(const tally *so_far)
{
    if (progress_is_due())
        report_progress(activity, now_ns() - start_ns, so_far);
    return !atomic_load(&stop_signal) && now_ns() < deadline_ns;
}

static pass_result index_once(const options *chosen)
{
    snprintf(activity, sizeof activity, "pass %" PRIu64, totals.passes + 1);
    const uint64_t pass_start_ns = now_ns();
    tally counts;
    const pass_result result = run_pass(chosen->paths, &counts, carry_on);
    if (result == PASS_OK) {
        totals.passes++;
        totals.pass_ns += now_ns() - pass_start_ns;
        totals.last = counts;
    }
    return result;
}

static void rest(uint64_t ns)
{
    strcpy(activity, "idle");
    report_progress(activity, now_ns() - start_ns, &totals.last);
    deadline_ns = now_ns() + ns;
    while (carry_on(&totals.last)) {
        const uint64_t tick_ns = now_ns() + 100 * MILLISECOND;
        sleep_until(tick_ns < deadline_ns ? tick_ns : deadline_ns);
    }
}

static pass_result reindex(const options *chosen, uint64_t ns)
{
    queries_note_reindexing();
    deadline_ns = chosen->passes ? UINT64_MAX : now_ns() + ns;
    pass_result result = PASS_OK;
    while (result == PASS_OK && (!chosen->passes || totals.passes <= chosen->passes))
        result = carry_on(&totals.last) ? index_once(chosen) : PASS_STOPPED;
    return result;
}

static bool has_words(void)
{
    METRO_SCOPE;
    return index_published()->words > 0;
}

typedef enum outcome {
    MEASURED,
    NO_WORDS,
    NO_MEMORY,
    NO_THREAD,
} outcome;

static outcome measure(const options *chosen)
{
    pass_result result = index_once(chosen);
    if (result == PASS_OK && !has_words())
        return NO_WORDS;
    if (result == PASS_OK && (chosen->duration_ns || chosen->passes)) {
        queries_prepare();
        /* So that the idle period has no collection left over from the first pass. */
        metro_collect();
        if (!queries_start(chosen->rate))
            return NO_THREAD;
        const uint64_t idle_ns = chosen->duration_ns / 4;
        rest(idle_ns);
        result = reindex(chosen, chosen->duration_ns - idle_ns);
    }
    return result == PASS_OUT_OF_MEMORY ? NO_MEMORY : MEASURED;
}

/* Comes after all other output, where it will be seen. */
static exit_status conclude(outcome result)
{
    if (result != MEASURED)
        fflush(stdout);
    if (result == NO_WORDS)
        complain(NULL, "found no words to index");
    else if (result == NO_MEMORY)
        report_out_of_memory(&totals);
    else if (result == NO_THREAD)
        complain(NULL, "cannot start the query thread: too many threads, or too little memory");
    return result == MEASURED ? STATUS_OK : STATUS_FAILED;
}

static exit_status run(const options *chosen)
{
    if (metro_init(NULL) != 0) {
        const bool is_bad_option = errno == EINVAL;
        complain(NULL, "cannot start the collector%s",
                 getenv("METRO_CONF") ? "; check METRO_CONF" : "");
        return is_bad_option ? STATUS_USAGE : STATUS_FAILED;
    }
    if (!index_init())
        return conclude(NO_MEMORY);
    start_ns = now_ns();
    on_stop_signals(note_signal);
    const outcome result = measure(chosen);
    const query_results *const queries = queries_finish();
    /* From here on, Ctrl-C cuts the output short. */
    on_stop_signals(SIG_DFL);

    progress_clear();
    report_summary(chosen->dump ? stderr : stdout, &totals, queries);
    if (queries->wrong_answers) {
        fflush(stdout);
        complain(queries->first_wrong.length ? queries->first_wrong.text : "the total",
                 "wrong answer: the index is corrupt");
        return STATUS_WRONG_ANSWER;
    }
    if (totals.passes && chosen->dump)
        report_every_word();
    for (size_t i = 0; totals.passes && i < chosen->query_count; i++)
        report_word(&chosen->queries[i]);
    return conclude(result);
}

int main(int argc, char **argv)
{
    console_init();
    options chosen;
    exit_status status = STATUS_OK;
    if (!options_parse(&chosen, argc, argv))
        status = STATUS_USAGE;
    else if (chosen.help)
        options_print_help();
    else
        status = run(&chosen);
    free(chosen.queries);
    metro_shutdown();

    if (fflush(stdout) != 0 || ferror(stdout)) {
        complain(NULL, "cannot write the output: %s", strerror(errno));
        status = status == STATUS_OK ? STATUS_FAILED : status;
    }
    /* Dying of the signal tells a calling shell to stop too. */
    if (status == STATUS_OK && atomic_load(&stop_signal))
        raise(atomic_load(&stop_signal));
    return (int)status;
}
