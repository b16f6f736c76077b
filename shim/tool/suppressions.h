/* Rules for leaks that are not to be reported, in LeakSanitizer's form and in Valgrind's. */
#ifndef MTR_TOOL_SUPPRESSIONS_H
#define MTR_TOOL_SUPPRESSIONS_H

#include "tool/stack.h"

#define MTR_SUPPRESSIONS_HEADING "# metro-leaks suppressions, version "
#define MTR_SUPPRESSIONS_VERSION 1

typedef enum mtr_pattern_kind {
    MTR_PATTERN_FUNCTION,
    MTR_PATTERN_OBJECT,
    MTR_PATTERN_SOURCE,
    MTR_PATTERN_ANY_FRAMES,
} mtr_pattern_kind;

typedef struct mtr_frame_pattern {
    mtr_pattern_kind kind;
    const char *text;
    uint32_t line; /* or 0 for any */
} mtr_frame_pattern;

typedef struct mtr_suppression {
    const char *name;
    const char *anywhere;      /* LeakSanitizer's form, as a pattern for a whole name; or NULL */
    mtr_frame_pattern *frames; /* Valgrind's form */
    size_t frame_count;
    bool takes_direct;
    bool takes_indirect;
} mtr_suppression;

typedef struct mtr_suppressions {
    mtr_suppression *rules;
    size_t count;
} mtr_suppressions;

/* Each names the bad lines, keeps the good rules, and returns whether all were good. */
bool mtr_suppressions_load(mtr_suppressions *all, const char *path);
bool mtr_suppressions_parse(mtr_suppressions *all, const char *origin, char *text);

/* The number, from 1, of the first rule that matches; or 0. */
uint32_t mtr_suppressions_match(const mtr_suppressions *all, const mtr_named_stack *stack,
                                bool is_direct);

#endif
