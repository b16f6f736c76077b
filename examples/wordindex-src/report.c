#include "report.h"

#include "clock.h"
#include "console.h"
#include "index.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#define TOP_FILES 5U

static double mib(uint64_t bytes)
{
    return (double)bytes / (1024 * 1024);
}

static double in_units(uint64_t ns, uint64_t unit)
{
    return (double)ns / (double)unit;
}

static const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

static struct metro_stats heap_stats(void)
{
    struct metro_stats stats;
    metro_stats(&stats, sizeof stats);
    return stats;
}

/* A size from the kernel's account of this process, or 0 without /proc. */
static uint64_t process_bytes(const char *label)
{
    FILE *const status = fopen("/proc/self/status", "re");
    if (!status)
        return 0;
    uint64_t kib = 0;
    for (char line[256]; fgets(line, sizeof line, status);)
        if (strncmp(line, label, strlen(label)) == 0)
            kib = strtoull(line + strlen(label), NULL, 10);
    fclose(status);
    return kib * 1024;
}

void report_progress(const char *activity, uint64_t elapsed_ns, const tally *so_far)
{
    const struct metro_stats stats = heap_stats();
    char line[160];
    snprintf(line, sizeof line,
             "%4.1f s  %s: files %" PRIu64 ", queries %" PRIu64 ", cycles %" PRIu64
             ", heap %.0f MiB",
             in_units(elapsed_ns, SECOND), activity, so_far->text_files, queries_answered(),
             stats.cycles, mib(stats.resident_bytes));
    progress_show(line);
}

static void print_index(FILE *out, const indexing_totals *totals)
{
    METRO_SCOPE;
    const word_index *const index = index_published();
    if (!index) {
        fputs("index      none: the first pass did not finish\n", out);
        return;
    }
    const tally *const last = &totals->last;
    fprintf(out,
            "index      %" PRIu64 " word%s, %" PRIu64 " distinct, in %" PRIu64
            " file%s of %.1f MiB\n",
            index->words, plural(index->words), index->distinct_words, index->files,
            plural(index->files), mib(last->bytes));
    fprintf(out, "           built %" PRIu64 " time%s, in %.3f s on average\n", totals->passes,
            plural(totals->passes), in_units(totals->pass_ns / totals->passes, SECOND));
    if (last->malformed_files)
        fprintf(out, "           %" PRIu64 " file%s not valid UTF-8 or UTF-16\n",
                last->malformed_files, last->malformed_files == 1 ? " is" : "s are");
    if (last->binary_files || last->unreadable_paths || last->special_files || last->links)
        fprintf(out,
                "skipped    %" PRIu64 " binary, %" PRIu64 " unreadable, %" PRIu64
                " special, %" PRIu64 " symbolic link%s\n",
                last->binary_files, last->unreadable_paths, last->special_files, last->links,
                plural(last->links));
}

static void print_latency_row(FILE *out, const char *label, const histogram *latency)
{
    static const uint32_t per_mille[] = {500, 900, 990, 999, 1000};
    if (!latency->count)
        return;
    fprintf(out, "  %-17s %9" PRIu64, label, latency->count);
    for (size_t i = 0; i < sizeof per_mille / sizeof *per_mille; i++)
        fprintf(out, " %9.3f", in_units(histogram_percentile(latency, per_mille[i]), MILLISECOND));
    fputc('\n', out);
}

static void print_latency(FILE *out, const query_results *queries)
{
    if (!queries->idle.count && !queries->reindexing.count)
        return;
    fprintf(out, "\n%-19s %9s %9s %9s %9s %9s %9s\n", "query latency, ms", "queries", "p50", "p90",
            "p99", "p99.9", "max");
    print_latency_row(out, "idle", &queries->idle);
    print_latency_row(out, "re-indexing", &queries->reindexing);
    fputs("  Counted from when each query was due.\n", out);
    if (queries->idle.count)
        fputs("  Idle is the same loop with no indexing: it shows the machine's own noise.\n", out);
    if (queries->behind_ns > 100 * MILLISECOND)
        fprintf(out, "  The queries had fallen %.1f s behind by the end; try a lower --rate.\n",
                in_units(queries->behind_ns, SECOND));
}

static void print_heap(FILE *out)
{
    const struct metro_stats stats = heap_stats();
    fprintf(out,
            "\ncollector  %" PRIu64 " cycle%s, %.0f ms in %" PRIu64
            " quanta, the longest %.3f ms on a CPU\n",
            stats.cycles, plural(stats.cycles), in_units(stats.collector_ns, MILLISECOND),
            stats.quanta, in_units(stats.longest_quantum_ns, MILLISECOND));
    fprintf(out, "           moved %" PRIu64 " object%s, %.1f MiB\n", stats.moved_objects,
            plural(stats.moved_objects), mib(stats.copied_bytes));
    fprintf(out, "           %" PRIu64 " allocation%s waited for memory", stats.stalls,
            plural(stats.stalls));
    if (stats.stalls)
        fprintf(out, ", at most %.3f ms", in_units(stats.longest_stall_ns, MILLISECOND));
    fprintf(out, "\nmemory     %.1f MiB allocated in all, %.1f MiB live at the last cycle\n",
            mib(stats.allocated_bytes), mib(stats.live_bytes));
    fprintf(out, "           heap %.1f MiB, limit %.1f MiB\n", mib(stats.resident_bytes),
            mib(stats.heap_limit));
    const uint64_t resident = process_bytes("VmRSS:");
    if (resident)
        fprintf(out, "           process RSS %.1f MiB, peak %.1f MiB\n", mib(resident),
                mib(process_bytes("VmHWM:")));
}

void report_summary(FILE *out, const indexing_totals *totals, const query_results *queries)
{
    print_index(out, totals);
    fprintf(out, "checked    %" PRIu64 " answers, %" PRIu64 " wrong\n", queries->checks,
            queries->wrong_answers);
    print_latency(out, queries);
    print_heap(out);
}

void report_out_of_memory(const indexing_totals *totals)
{
    const struct metro_stats stats = heap_stats();
    complain(NULL, "out of memory: %s in a heap of %.1f MiB",
             totals->passes ? "the old index and the new one do not both fit"
                            : "the index does not fit",
             mib(stats.heap_limit));
    /* Under pressure:fail no allocation waits, and NULL may only mean that the collector lags. */
    complain(NULL, "index fewer files, or in METRO_CONF raise heap_limit%s",
             stats.stalls ? "" : " or use pressure:adapt");
}

/* Most occurrences first; of equals, the earlier file. Returns how many were found. */
static uint32_t find_top_files(const posting_list *list, posting top[static TOP_FILES + 1])
{
    uint32_t found = 0;
    for (uint32_t i = 0; i < list->length; i++) {
        uint32_t place = found;
        for (; place > 0 && top[place - 1].count < list->items[i].count; place--)
            top[place] = top[place - 1];
        top[place] = list->items[i];
        if (found < TOP_FILES)
            found++;
    }
    return found;
}

void report_word(const spelling *word)
{
    METRO_SCOPE;
    const word_index *const index = index_published();
    const entry *const e = index_find(index, word);
    if (!e) {
        printf("\n%s: not found\n", word->text);
        return;
    }
    const posting_list *const list = metro_get(e->postings);
    printf("\n%s: %" PRIu64 " time%s in %" PRIu32 " file%s\n", word->text, e->count,
           plural(e->count), list->length, plural(list->length));
    posting top[TOP_FILES + 1];
    const uint32_t found = find_top_files(list, top);
    for (uint32_t i = 0; i < found; i++) {
        printf("%9" PRIu64 "  ", top[i].count);
        print_escaped(stdout, index_file_name(index, top[i].file));
        putchar('\n');
    }
}

void report_every_word(void)
{
    METRO_SCOPE;
    const word_index *const index = index_published();
    size_t at = 0;
    for (const entry *e = index_next(index, &at, NULL); e; e = index_next(index, &at, e)) {
        /* Held, not peeked: printf may block for as long as it likes. */
        printf("%s\t%" PRIu64 "\n", e->text, e->count);
        metro_keep(index, e);
    }
}
