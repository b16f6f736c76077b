/* The shim's findings, as read from its pipe. */
#ifndef MTR_TOOL_INPUT_H
#define MTR_TOOL_INPUT_H

#include "common/entries.h"
#include "common/settings.h"
#include "tool/symbols.h"

#include <stdio.h>

typedef struct mtr_raw_stack {
    mtr_stack_record record;
    const uint64_t *frames;
    size_t depth;
} mtr_raw_stack;

typedef struct mtr_input {
    mtr_check_record check;
    mtr_settings settings;
    const char *program;
    const char *folder;
    const char *failure;           /* or NULL */
    const char *hook_suppressions; /* or NULL */
    mtr_raw_stack *stacks;         /* by id */
    size_t stack_count;
    const mtr_lost_block *blocks;
    size_t block_count;
    uint64_t *edges;
    size_t edge_count;
    const mtr_bad_free *bad_frees;
    size_t bad_free_count;
    mtr_live_record live; /* its number is 0 unless the check is a live one */
    const mtr_growing_site *growing;
    size_t growing_count;
} mtr_input;

/* Also tells the symbolizer of the modules. Ends the process if the stream is not whole. */
void mtr_input_read(FILE *stream, mtr_input *input);

/* The index of the stack with that id, or stack_count if there is none. */
size_t mtr_input_find_stack(const mtr_input *input, uint32_t id);

#endif
