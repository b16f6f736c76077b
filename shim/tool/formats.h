/* The ways to write a report. */
#ifndef MTR_TOOL_FORMATS_H
#define MTR_TOOL_FORMATS_H

#include "tool/report.h"

#define MTR_JSON_VERSION 1

typedef void mtr_writer(FILE *out, const mtr_report *report);

mtr_writer mtr_write_text;
mtr_writer mtr_write_answer; /* the same, but it has a total even if that is 0 */
mtr_writer mtr_write_json;
mtr_writer mtr_write_folded;
mtr_writer mtr_write_html;
mtr_writer mtr_write_suppressions;

/* Pieces of the text form. */
void mtr_write_stack(FILE *out, const mtr_named_stack *stack);
void mtr_write_leak_heading(FILE *out, const mtr_leak *leak);
void mtr_write_growth_heading(FILE *out, const mtr_growth *growth);
void mtr_write_misuse(FILE *out, const mtr_report *report, const mtr_misuse *misuse);
void mtr_write_failure(FILE *out, const mtr_report *report);

#endif
