/* A suppression for each leak, in Valgrind's form, since only that can name a whole stack. */
#include "tool/formats.h"

#include "tool/support.h"

#include <string.h>

/* The most that every version of Valgrind accepts. */
#define MOST_FRAMES 24

static void write_frame(FILE *out, const mtr_place *place)
{
    /* A library's folder and version differ from machine to machine. */
    const char *const module = place->module ? mtr_base_name(place->module) : "*";
    const char *const version = strstr(module, ".so.");
    if (place->symbol_count)
        fprintf(out, "   fun:%s%s\n", place->symbols[0],
                place->symbol_count > 1 && strpbrk(place->symbols[1], "@.") ? "*" : "");
    else if (version)
        fprintf(out, "   obj:*/%.*s.so*\n", (int)(version - module), module);
    else
        fprintf(out, "   obj:%s%s\n", place->module ? "*/" : "", module);
}

void mtr_write_suppressions(FILE *out, const mtr_report *report)
{
    /* A live check that only repeats its total adds nothing. */
    if (report->input->live.number > 1 && !report->news.count && !report->input->failure)
        return;
    fprintf(out, MTR_SUPPRESSIONS_HEADING "%d\n", MTR_SUPPRESSIONS_VERSION);
    if (report->input->failure)
        fprintf(out, "# The leak check FAILED: %s\n", report->input->failure);
    for (size_t i = 0; i < report->news.count; i++) {
        const mtr_named_stack *const stack = report->news.items[i].stack;
        if (!stack->count)
            continue;
        /* Which block of a cycle counts as direct may change from run to run. */
        fprintf(out, "{\n   leak %zu in %s\n   Memcheck:Leak\n", i + 1,
                mtr_base_name(report->input->program));
        fputs("   match-leak-kinds: definite,indirect\n", out);
        for (size_t j = 0; j < stack->count && j < MOST_FRAMES; j++) {
            const char *const function = stack->places[j]->function;
            write_frame(out, stack->places[j]);
            if (function && strcmp(function, "main") == 0)
                break;
        }
        fputs("}\n", out);
    }
}
