/* Reports as JSON. Within a version, keys are only ever added. */
#ifndef PROF_JSON_H
#define PROF_JSON_H

#include "prof/analysis.h"

#include <jansson.h>

#define JSON_FORMAT_VERSION 1

/* As json_pack, but it ends the program if that fails. */
json_t *pack(const char *format, ...);

/* The same, added to the end of an array. */
#define PUSH(array, ...) json_array_append_new((array), pack(__VA_ARGS__))

/* For pack's "I" and "f". */
#define WHOLE(value) ((json_int_t)mtr_min((uint64_t)(value), INT64_MAX))
#define MICROSECONDS(ns) ((double)(ns) / 1e3)

json_t *distribution_json(const distribution *it);
json_t *report_json(const analysis *it);

/* Frees the value. */
void print_json(FILE *out, json_t *value);

#endif
