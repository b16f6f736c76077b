#include "tool/input.h"

#include "tool/support.h"

#include <stdlib.h>

static _Noreturn void refuse(void)
{
    mtr_die("the findings are cut short, or come from another version of libmetro-shim.so");
}

static int compare_stacks(const void *left_item, const void *right_item)
{
    const mtr_raw_stack *const left = left_item;
    const mtr_raw_stack *const right = right_item;
    return (left->record.id > right->record.id) - (left->record.id < right->record.id);
}

size_t mtr_input_find_stack(const mtr_input *input, uint32_t id)
{
    const mtr_raw_stack wanted = {.record.id = id};
    const mtr_raw_stack *const found =
        input->stack_count
            ? bsearch(&wanted, input->stacks, input->stack_count, sizeof wanted, compare_stacks)
            : NULL;
    return found ? (size_t)(found - input->stacks) : input->stack_count;
}

/* The payload ends with an extra zero byte, and is kept. */
static void take_record(mtr_input *input, uint32_t type, void *payload, size_t bytes)
{
    /* The shim has already parsed the options, and has named any fault as the failure. */
    mtr_complaint unused;
    const mtr_module_record *const module = payload;
    const mtr_stack_record *const stack = payload;
    if (type == MTR_RECORD_CHECK && bytes == sizeof input->check) {
        input->check = *(const mtr_check_record *)payload;
    } else if (type == MTR_RECORD_OPTIONS) {
        mtr_settings_parse(&input->settings, payload, &unused);
    } else if (type == MTR_RECORD_LSAN_OPTIONS) {
        mtr_settings_parse_lsan(&input->settings, payload, &unused);
    } else if (type == MTR_RECORD_SUPPRESSIONS) {
        input->hook_suppressions = payload;
    } else if (type == MTR_RECORD_PROGRAM) {
        input->program = mtr_printable(payload);
    } else if (type == MTR_RECORD_DIRECTORY) {
        input->folder = payload;
    } else if (type == MTR_RECORD_FAILURE) {
        input->failure = mtr_printable(payload);
    } else if (type == MTR_RECORD_MODULE && bytes >= sizeof *module &&
               module->build_id_bytes <= MTR_BUILD_ID_MAX) {
        mtr_symbols_add_module(module, (const char *)(module + 1));
    } else if (type == MTR_RECORD_STACK && bytes >= sizeof *stack &&
               stack->entry < MTR_ENTRY_COUNT) {
        *MTR_APPEND(input->stacks, input->stack_count) =
            (mtr_raw_stack){*stack, (const uint64_t *)payload + 1, bytes / sizeof(uint64_t) - 1};
    } else if (type == MTR_RECORD_BLOCKS) {
        input->blocks = payload;
        input->block_count = bytes / sizeof *input->blocks;
    } else if (type == MTR_RECORD_EDGES) {
        input->edges = payload;
        input->edge_count = bytes / sizeof *input->edges;
    } else if (type == MTR_RECORD_BAD_FREES) {
        input->bad_frees = payload;
        input->bad_free_count = bytes / sizeof *input->bad_frees;
    } else if (type == MTR_RECORD_LIVE && bytes == sizeof input->live &&
               ((const mtr_live_record *)payload)->method < MTR_METHOD_COUNT) {
        input->live = *(const mtr_live_record *)payload;
    } else if (type == MTR_RECORD_GROWTH) {
        input->growing = payload;
        input->growing_count = bytes / sizeof *input->growing;
    } else {
        refuse();
    }
}

void mtr_input_read(FILE *stream, mtr_input *input)
{
    _Static_assert(sizeof(mtr_stack_record) == sizeof(uint64_t), "frames follow it");
    *input = (mtr_input){.settings = mtr_default_settings(), .program = "", .folder = "."};
    for (;;) {
        mtr_record_header header;
        if (fread(&header, sizeof header, 1, stream) != 1 ||
            header.version != MTR_FINDINGS_VERSION || header.payload_bytes > MTR_ADDRESS_MASK)
            refuse();
        if (header.type == MTR_RECORD_END)
            break;
        void *const payload = mtr_zeroed(header.payload_bytes + 1, 1);
        if (fread(payload, 1, header.payload_bytes, stream) != header.payload_bytes)
            refuse();
        take_record(input, header.type, payload, header.payload_bytes);
    }
    size_t edge_count = 0;
    for (size_t i = 0; i < input->block_count; i++)
        edge_count += input->blocks[i].edge_count;
    if (edge_count != input->edge_count)
        refuse();
    if (input->stack_count)
        qsort(input->stacks, input->stack_count, sizeof *input->stacks, compare_stacks);
}
