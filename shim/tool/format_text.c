/* The report for people, laid out as LeakSanitizer's so that scripts for that one work. */
#include "tool/formats.h"

#include <inttypes.h>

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

void mtr_write_text(FILE *out, const mtr_report *report)
{
    if (report->input->failure)
        mtr_write_failure(out, report);
    if (!report->leak_count)
        return;
    fputs("\n=================================================================\n", out);
    write_error_prefix(out, report);
    fprintf(out, "detected memory leaks in %s\n\n", report->input->program);
    for (size_t i = 0; i < report->leak_count; i++) {
        mtr_write_leak_heading(out, &report->leaks[i]);
        fputs(" allocated from:\n", out);
        mtr_write_stack(out, report->leaks[i].stack);
        fputc('\n', out);
    }
    write_suppressed(out, report);
    fprintf(out, "SUMMARY: metro-leaks: %" PRIu64 " byte(s) leaked in %" PRIu64 " allocation(s).\n",
            report->total.bytes, report->total.blocks);
}
