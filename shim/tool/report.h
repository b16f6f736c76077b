/* A check's result, ready to be written. */
#ifndef MTR_TOOL_REPORT_H
#define MTR_TOOL_REPORT_H

#include "tool/input.h"
#include "tool/suppressions.h"

typedef struct mtr_amount {
    uint64_t bytes;
    uint64_t blocks;
} mtr_amount;

typedef struct mtr_leak {
    const mtr_named_stack *stack;
    bool is_direct;
    mtr_amount amount;
} mtr_leak;

typedef struct mtr_misuse {
    mtr_bad_free what;
    const mtr_named_stack *stack;
} mtr_misuse;

typedef struct mtr_leaks {
    mtr_leak *items; /* the direct ones first, and then the largest first */
    size_t count;
    mtr_amount direct;
    mtr_amount total;
} mtr_leaks;

typedef struct mtr_growth {
    mtr_growing_site site;
    const mtr_named_stack *stack;
} mtr_growth;

typedef struct mtr_report {
    const mtr_input *input;
    mtr_leaks all;
    mtr_leaks news; /* what no live check has reported */
    mtr_growth *growth;
    size_t growth_count;
    const mtr_suppressions *suppressions;
    mtr_amount *suppressed; /* by each rule */
    mtr_misuse *misuses;
    size_t misuse_count;
} mtr_report;

mtr_report mtr_report_build(mtr_input *input, const mtr_suppressions *suppressions);

#endif
