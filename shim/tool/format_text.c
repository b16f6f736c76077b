/* The report for people, laid out as LeakSanitizer's so that scripts for that one work. */
#include "tool/formats.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

void mtr_write_stack(FILE *out, const mtr_named_stack *stack)
{
    for (size_t i = 0; i < stack->count; i++) {
        const mtr_place *const place = stack->places[i];
        fprintf(out, "    #%zu 0x%" PRIx64, i, place->address);
        if (place->function)
            fprintf(out, " in %s", place->function);
        if (place->file)
            fprintf(out, " %s:%" PRIu32, place->file, place->line);
        else if (place->module)
            fprintf(out, " (%s+0x%" PRIx64 ")", place->module, place->offset);
        else
            fputs(i ? " (<unknown module>)" : " (libmetro-shim.so)", out);
        fputc('\n', out);
    }
    if (!stack->count)
        fputs("    (no stack: a write past the block, or a signal handler that allocates)\n", out);
    if (stack->caller_only)
        fputs("    (not sampled: --stacks all shows the rest)\n", out);
}

void mtr_write_leak_heading(FILE *out, const mtr_leak *leak)
{
    fprintf(out, "%s leak of %" PRIu64 " byte(s) in %" PRIu64 " object(s)",
            leak->is_direct ? "Direct" : "Indirect", leak->amount.bytes, leak->amount.blocks);
}

static void write_error_prefix(FILE *out, const mtr_report *report)
{
    fprintf(out, "==%" PRIu32 "==ERROR: metro-leaks: ", report->input->check.pid);
}

void mtr_write_misuse(FILE *out, const mtr_report *report, const mtr_misuse *misuse)
{
    const uint32_t kind = misuse->what.kind;
    write_error_prefix(out, report);
    fprintf(out, "%s free of 0x%" PRIx64 ", which %s. It was ignored.\n",
            kind == MTR_FREED_TWICE ? "double" : "invalid", misuse->what.address,
            kind == MTR_FREED_TWICE      ? "is already free"
            : kind == MTR_FREED_INTERIOR ? "is inside a block"
                                         : "malloc did not return");
    mtr_write_stack(out, misuse->stack);
    fputc('\n', out);
}

void mtr_write_failure(FILE *out, const mtr_report *report)
{
    write_error_prefix(out, report);
    fprintf(out, "the leak check of %s FAILED: %s\n", report->input->program,
            report->input->failure);
}

static void write_suppressed(FILE *out, const mtr_report *report)
{
    bool has_heading = false;
    for (size_t i = 0; i < report->suppressions->count; i++) {
        const mtr_amount amount = report->suppressed[i];
        if (!amount.blocks)
            continue;
        if (!has_heading)
            fputs("Suppressions used:\n  count      bytes template\n", out);
        has_heading = true;
        fprintf(out, "%7" PRIu64 " %10" PRIu64 " %s\n", amount.blocks, amount.bytes,
                report->suppressions->rules[i].name);
    }
    if (has_heading)
        fputc('\n', out);
}

static void write_live_heading(FILE *out, const mtr_input *input)
{
    const mtr_live_record *const live = &input->live;
    fprintf(out, "==%" PRIu32 "==metro-leaks: check %" PRIu32 " of %s", input->check.pid,
            live->number, input->program);
    if (live->method)
        fprintf(out, ", by %s", mtr_method_names[live->method]);
    if (live->refusal == EBUSY)
        fputs(" (the program has a userfaultfd of its own)", out);
    else if (live->refusal)
        fprintf(out, " (userfaultfd: %s)", strerror((int)live->refusal));
    fprintf(out, ", took %.3f s and %" PRIu32 " stop(s) of at most %.3f ms\n",
            (double)live->duration_ns / 1e9, live->stops, (double)live->longest_stop_ns / 1e6);
}

void mtr_write_growth_heading(FILE *out, const mtr_growth *growth)
{
    fprintf(out,
            "Growing: %" PRIu64 " byte(s) in %" PRIu64 " reachable object(s), up by %" PRIu64
            " byte(s) over %" PRIu32 " checks",
            growth->site.bytes, growth->site.blocks, growth->site.gained_bytes,
            growth->site.checks);
}

static void write_news(FILE *out, const mtr_report *report)
{
    fputs("\n=================================================================\n", out);
    write_error_prefix(out, report);
    fprintf(out, "detected memory leaks in %s\n\n", report->input->program);
    for (size_t i = 0; i < report->news.count; i++) {
        mtr_write_leak_heading(out, &report->news.items[i]);
        fputs(" allocated from:\n", out);
        mtr_write_stack(out, report->news.items[i].stack);
        fputc('\n', out);
    }
    if (report->input->live.unread)
        fprintf(out,
                "%" PRIu64 " descriptor(s), such as an io_uring, could not be read. A block that "
                "only they point to is listed too.\n\n",
                report->input->live.unread);
    const mtr_amount all = report->all.total;
    const mtr_amount news = report->news.total;
    if (all.blocks > news.blocks)
        fprintf(out, "Earlier checks reported %" PRIu64 " byte(s) in %" PRIu64 " object(s).\n\n",
                all.bytes - news.bytes, all.blocks - news.blocks);
    write_suppressed(out, report);
}

static void write_whole(FILE *out, const mtr_report *report, bool is_for_asker)
{
    const mtr_input *const input = report->input;
    const bool shows_growth = input->check.occasion == MTR_OCCASION_REQUEST ||
                              input->live.growth_is_news || report->news.count;
    const size_t growth_count = shows_growth ? report->growth_count : 0;
    if (input->live.number && (report->all.count || growth_count || input->failure || is_for_asker))
        write_live_heading(out, input);
    if (input->failure)
        mtr_write_failure(out, report);
    if (input->live.number ? report->news.count : report->all.count)
        write_news(out, report);
    for (size_t i = 0; i < growth_count; i++) {
        mtr_write_growth_heading(out, &report->growth[i]);
        fputs(", allocated from:\n", out);
        mtr_write_stack(out, report->growth[i].stack);
        fputc('\n', out);
    }
    if (report->all.count || (is_for_asker && !input->failure))
        fprintf(out,
                "SUMMARY: metro-leaks: %" PRIu64 " byte(s) leaked in %" PRIu64 " allocation(s).\n",
                report->all.total.bytes, report->all.total.blocks);
}

void mtr_write_text(FILE *out, const mtr_report *report)
{
    write_whole(out, report, false);
}

void mtr_write_answer(FILE *out, const mtr_report *report)
{
    write_whole(out, report, true);
}
