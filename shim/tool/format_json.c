/* The report for programs. docs/leaks.md describes the fields. */
#include "tool/formats.h"

#include "tool/support.h"

#include <inttypes.h>
#include <jansson.h>

static json_t *checked(json_t *value)
{
    if (!value)
        mtr_die("cannot build the JSON report");
    return value;
}

static void append(json_t *array, json_t *item)
{
    if (json_array_append_new(array, item) != 0)
        checked(NULL);
}

/* Text, since many readers of JSON hold numbers as doubles. */
static json_t *hex(bool is_known, uint64_t number)
{
    return is_known ? json_sprintf("0x%" PRIx64, number) : json_null();
}

static json_t *stack_of(const mtr_named_stack *stack)
{
    json_t *const frames = json_array();
    for (size_t i = 0; i < stack->count; i++) {
        const mtr_place *const place = stack->places[i];
        append(frames,
               json_pack("{s:s?, s:s?, s:s?, s:o, s:b, s:s?, s:o, s:o}", "function",
                         place->function, "symbol", place->symbol_count ? place->symbols[0] : NULL,
                         "file", place->file, "line",
                         place->file ? json_integer(place->line) : json_null(), "inlined",
                         place->is_inlined, "module", place->module, "offset",
                         hex(place->module, place->offset), "address",
                         hex(place->address, place->address)));
    }
    return frames;
}

static json_t *leaks_of(const mtr_report *report)
{
    json_t *const leaks = json_array();
    for (size_t i = 0; i < report->all.count; i++) {
        const mtr_leak *const leak = &report->all.items[i];
        append(leaks, json_pack("{s:s, s:I, s:I, s:b, s:o}", "kind",
                                leak->is_direct ? "direct" : "indirect", "bytes",
                                (json_int_t)leak->amount.bytes, "allocations",
                                (json_int_t)leak->amount.blocks, "caller_only",
                                leak->stack->caller_only, "stack", stack_of(leak->stack)));
    }
    return leaks;
}

static json_t *suppressed_of(const mtr_report *report)
{
    json_t *const used = json_array();
    for (size_t i = 0; i < report->suppressions->count; i++)
        if (report->suppressed[i].blocks)
            append(used, json_pack("{s:s, s:I, s:I}", "rule", report->suppressions->rules[i].name,
                                   "bytes", (json_int_t)report->suppressed[i].bytes, "allocations",
                                   (json_int_t)report->suppressed[i].blocks));
    return used;
}

static json_t *bad_frees_of(const mtr_report *report)
{
    json_t *const frees = json_array();
    for (size_t i = 0; i < report->misuse_count; i++) {
        const mtr_bad_free *const what = &report->misuses[i].what;
        append(frees, json_pack("{s:s, s:o, s:I, s:o}", "kind",
                                what->kind == MTR_FREED_TWICE ? "double" : "invalid", "address",
                                hex(true, what->address), "count", (json_int_t)what->count, "stack",
                                stack_of(report->misuses[i].stack)));
    }
    return frees;
}

/* Null after a failure, so that it cannot be read as zero. */
static json_t *summary_of(const mtr_report *report)
{
    if (report->input->failure)
        return json_null();
    return json_pack("{s:I, s:I, s:I, s:I}", "bytes", (json_int_t)report->all.total.bytes,
                     "allocations", (json_int_t)report->all.total.blocks, "direct_bytes",
                     (json_int_t)report->all.direct.bytes, "direct_allocations",
                     (json_int_t)report->all.direct.blocks);
}

static json_t *growth_of(const mtr_report *report)
{
    json_t *const sites = json_array();
    for (size_t i = 0; i < report->growth_count; i++) {
        const mtr_growth *const growth = &report->growth[i];
        append(sites,
               json_pack("{s:I, s:I, s:I, s:I, s:b, s:o}", "bytes", (json_int_t)growth->site.bytes,
                         "allocations", (json_int_t)growth->site.blocks, "gained_bytes",
                         (json_int_t)growth->site.gained_bytes, "checks",
                         (json_int_t)growth->site.checks, "caller_only", growth->stack->caller_only,
                         "stack", stack_of(growth->stack)));
    }
    return sites;
}

static json_t *live_of(const mtr_report *report)
{
    const mtr_live_record *const live = &report->input->live;
    return json_pack("{s:I, s:s?, s:I, s:I, s:I, s:I, s:I, s:I, s:o}", "check",
                     (json_int_t)live->number, "method",
                     live->method ? mtr_method_names[live->method] : NULL, "duration_us",
                     (json_int_t)(live->duration_ns / 1000), "stops", (json_int_t)live->stops,
                     "longest_stop_us", (json_int_t)(live->longest_stop_ns / 1000), "new_bytes",
                     (json_int_t)report->news.total.bytes, "new_allocations",
                     (json_int_t)report->news.total.blocks, "unread_descriptors",
                     (json_int_t)report->input->live.unread, "growing", growth_of(report));
}

void mtr_write_json(FILE *out, const mtr_report *report)
{
    const mtr_input *const input = report->input;
    const char *const status = input->failure ? "failed" : report->all.count ? "leaks" : "clean";
    json_t *const root = checked(
        json_pack("{s:s, s:i, s:s, s:s?, s:s, s:I, s:o, s:o, s:o, s:o}", "format", "metro-leaks",
                  "version", MTR_JSON_VERSION, "status", status, "failure", input->failure,
                  "program", input->program, "pid", (json_int_t)input->check.pid, "summary",
                  summary_of(report), "leaks", input->failure ? json_null() : leaks_of(report),
                  "suppressed", suppressed_of(report), "bad_frees", bad_frees_of(report)));
    if (input->live.number && json_object_set_new(root, "live", live_of(report)) != 0)
        checked(NULL);
    if (json_dumpf(root, out, JSON_INDENT(1)) != 0)
        checked(NULL);
    fputc('\n', out);
    json_decref(root);
}
