/* Folded stacks for flame graphs: the frames from the outermost, and the lost bytes. */
#include "tool/formats.h"

#include "tool/support.h"

#include <inttypes.h>

static void write_name(FILE *out, const char *name)
{
    for (; *name; name++)
        fputc(*name == ';' ? ':' : *name, out);
}

void mtr_write_folded(FILE *out, const mtr_report *report)
{
    if (report->input->failure)
        fputs("[the leak check FAILED] 1\n", out);
    for (size_t i = 0; i < report->news.count; i++) {
        const mtr_named_stack *const stack = report->news.items[i].stack;
        fputs(!stack->count ? "[unknown]" : stack->caller_only ? "[not sampled];" : "", out);
        for (size_t j = stack->count; j--;) {
            const mtr_place *const place = stack->places[j];
            if (place->function) {
                write_name(out, place->function);
            } else {
                write_name(out, place->module ? mtr_base_name(place->module) : "[unknown]");
                fprintf(out, "+0x%" PRIx64, place->module ? place->offset : place->address);
            }
            fputs(j ? ";" : "", out);
        }
        fprintf(out, " %" PRIu64 "\n", report->news.items[i].amount.bytes);
    }
}
