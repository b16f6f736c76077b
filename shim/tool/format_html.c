/* One page with no script and no outside resource. Whatever came from the program is escaped. */
#include "tool/formats.h"

#include "tool/support.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#define OPEN_AT_FIRST 3

static const char head[] =
    "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n"
    "<meta name=\"viewport\" content=\"width=device-width\">\n<style>\n"
    ":root { color-scheme: light dark; font-family: system-ui, sans-serif }\n"
    "body { max-width: 72rem; margin: 2rem auto; padding: 0 1rem }\n"
    "details { border-top: 1px solid #8886; padding: .5rem 0 }\n"
    "summary { cursor: pointer; overflow-wrap: anywhere }\n"
    "meter { width: 8rem; margin-right: .6rem }\n"
    "pre { overflow-x: auto; padding: .6rem 0; background: #8882 }\n"
    "</style>\n";

static void write_escaped(FILE *out, const char *text)
{
    for (; *text; text++) {
        if (strchr("<>&\"'", *text))
            fprintf(out, "&#%d;", *text);
        else
            fputc(*text, out);
    }
}

/* Shows the text form of a misuse, if one is given, or else of the stack. */
static void write_listing(FILE *out, const mtr_report *report, const mtr_misuse *misuse,
                          const mtr_named_stack *stack)
{
    char *text = NULL;
    size_t length = 0;
    FILE *const buffer = open_memstream(&text, &length);
    if (!buffer)
        mtr_die("out of memory");
    if (misuse)
        mtr_write_misuse(buffer, report, misuse);
    else
        mtr_write_stack(buffer, stack);
    if (fclose(buffer) != 0)
        mtr_die("out of memory");
    fputs("<pre>", out);
    write_escaped(out, text);
    fputs("</pre>\n", out);
    free(text);
}

static void write_leak(FILE *out, const mtr_report *report, size_t index)
{
    const mtr_leak *const leak = &report->all.items[index];
    fprintf(out, "<details%s><summary><meter max=\"%" PRIu64 "\" value=\"%" PRIu64 "\"></meter>",
            index < OPEN_AT_FIRST ? " open" : "", report->all.total.bytes, leak->amount.bytes);
    mtr_write_leak_heading(out, leak);
    for (size_t i = 1; i < leak->stack->count; i++) {
        if (leak->stack->places[i]->function) {
            fputs(", from <code>", out);
            write_escaped(out, leak->stack->places[i]->function);
            fputs("</code>", out);
            break;
        }
    }
    fputs("</summary>\n", out);
    write_listing(out, report, NULL, leak->stack);
    fputs("</details>\n", out);
}

static void write_verdict(FILE *out, const mtr_report *report)
{
    fprintf(out, "<p>Process %" PRIu32 ": <strong>", report->input->check.pid);
    if (report->input->failure) {
        fputs("the leak check FAILED</strong>: ", out);
        write_escaped(out, report->input->failure);
    } else if (report->all.count) {
        fprintf(out,
                "%" PRIu64 " byte(s) leaked in %" PRIu64
                " allocation(s)</strong>, of which %" PRIu64 " byte(s) directly",
                report->all.total.bytes, report->all.total.blocks, report->all.direct.bytes);
    } else {
        fputs("no leaks</strong>", out);
    }
    fputs(".</p>\n", out);
}

void mtr_write_html(FILE *out, const mtr_report *report)
{
    fputs(head, out);
    fputs("<title>metro-leaks: ", out);
    write_escaped(out, mtr_base_name(report->input->program));
    fputs("</title>\n<h1>", out);
    write_escaped(out, report->input->program);
    fputs("</h1>\n", out);
    write_verdict(out, report);
    for (size_t i = 0; i < report->all.count; i++)
        write_leak(out, report, i);
    fputs(report->growth_count ? "<h2>Still reachable, and growing</h2>\n" : "", out);
    for (size_t i = 0; i < report->growth_count; i++) {
        fputs("<details><summary>", out);
        mtr_write_growth_heading(out, &report->growth[i]);
        fputs("</summary>\n", out);
        write_listing(out, report, NULL, report->growth[i].stack);
        fputs("</details>\n", out);
    }
    fputs(report->misuse_count ? "<h2>Bad frees</h2>\n" : "", out);
    for (size_t i = 0; i < report->misuse_count; i++)
        write_listing(out, report, &report->misuses[i], NULL);
    for (size_t i = 0; i < report->suppressions->count; i++) {
        if (!report->suppressed[i].blocks)
            continue;
        fprintf(out, "<p>Suppressed: %" PRIu64 " byte(s) in %" PRIu64 " allocation(s), by <code>",
                report->suppressed[i].bytes, report->suppressed[i].blocks);
        write_escaped(out, report->suppressions->rules[i].name);
        fputs("</code></p>\n", out);
    }
    fputs("</html>\n", out);
}
