#include "tool/stack.h"

#include "tool/support.h"

#include <string.h>

#define ENTRY_SYMBOL(id, symbol) symbol,

static const mtr_place *place_of_entry(mtr_entry entry)
{
    static const char *symbols[] = {MTR_ENTRIES(ENTRY_SYMBOL)};
    static mtr_place places[MTR_ENTRY_COUNT];
    if (!places[entry].function)
        places[entry] = (mtr_place){.function = mtr_demangle(symbols[entry]),
                                    .symbols = &symbols[entry],
                                    .symbol_count = 1};
    return &places[entry];
}

mtr_named_stack mtr_stack_name(const mtr_raw_stack *raw)
{
    mtr_named_stack stack = {.entry = raw->record.entry, .caller_only = raw->record.caller_only};
    *MTR_APPEND(stack.places, stack.count) = place_of_entry(stack.entry);
    for (size_t i = 0; i < raw->depth; i++) {
        const mtr_places *const places = mtr_symbols_resolve(raw->frames[i]);
        for (size_t j = 0; j < places->count; j++)
            *MTR_APPEND(stack.places, stack.count) = &places->items[j];
    }
    return stack;
}

static int compare_numbers(uint64_t left, uint64_t right)
{
    return (left > right) - (left < right);
}

static int compare_places(const mtr_place *left, const mtr_place *right)
{
    if (left == right)
        return 0;
    if (!left->module || !right->module)
        return compare_numbers(left->module ? UINT64_MAX : left->address,
                               right->module ? UINT64_MAX : right->address);
    const int order = strcmp(left->module, right->module);
    return order ? order : compare_numbers(left->offset, right->offset);
}

int mtr_stack_compare(const mtr_named_stack *left, const mtr_named_stack *right)
{
    int order =
        compare_numbers(2 * left->entry + left->caller_only, 2 * right->entry + right->caller_only);
    for (size_t i = 0; !order && i < left->count && i < right->count; i++)
        order = compare_places(left->places[i], right->places[i]);
    return order ? order : compare_numbers(left->count, right->count);
}
