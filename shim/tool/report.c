/* Names the stacks, tells direct leaks from indirect ones, applies the suppressions and adds up.
 * What a suppressed block leads to is suppressed with it, as in LeakSanitizer. */
#include "tool/report.h"

#include "tool/graph.h"
#include "tool/support.h"

#include <stdlib.h>

static void add(mtr_amount *sum, mtr_amount more)
{
    sum->bytes += more.bytes;
    sum->blocks += more.blocks;
}

static int compare_by_stack(const void *left_item, const void *right_item)
{
    const mtr_leak *const left = left_item;
    const mtr_leak *const right = right_item;
    if (left->is_direct != right->is_direct)
        return left->is_direct ? -1 : 1;
    return mtr_stack_compare(left->stack, right->stack);
}

static int compare_by_size(const void *left_item, const void *right_item)
{
    const mtr_leak *const left = left_item;
    const mtr_leak *const right = right_item;
    if (left->is_direct == right->is_direct && left->amount.bytes != right->amount.bytes)
        return left->amount.bytes > right->amount.bytes ? -1 : 1;
    return compare_by_stack(left, right);
}

/* `groups` has two for each stack, of which some are empty and some alike. */
static mtr_leaks merge_groups(mtr_leak *groups, size_t count)
{
    mtr_leaks merged = {.items = groups};
    qsort(groups, count, sizeof *groups, compare_by_stack);
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        const mtr_leak group = groups[i];
        if (!group.amount.blocks)
            continue;
        add(&merged.total, group.amount);
        if (group.is_direct)
            add(&merged.direct, group.amount);
        if (kept && compare_by_stack(&groups[kept - 1], &group) == 0)
            add(&groups[kept - 1].amount, group.amount);
        else
            groups[kept++] = group;
    }
    qsort(groups, kept, sizeof *groups, compare_by_size);
    merged.count = kept;
    return merged;
}

static void add_leaks(mtr_report *report, mtr_input *input, const mtr_named_stack *stacks)
{
    const size_t group_count = 2 * (input->stack_count + 1);
    mtr_leak *const groups = mtr_zeroed(group_count, sizeof *groups);
    mtr_leak *const new_groups = mtr_zeroed(group_count, sizeof *new_groups);
    uint32_t *const rule_of_group = mtr_zeroed(group_count, sizeof *rule_of_group);
    for (size_t i = 0; i < group_count; i++) {
        groups[i] = new_groups[i] = (mtr_leak){.stack = &stacks[i / 2], .is_direct = i % 2};
        rule_of_group[i] = mtr_suppressions_match(report->suppressions, &stacks[i / 2], i % 2);
    }

    const mtr_graph graph = mtr_graph_build(input);
    bool *const leads = mtr_graph_find_leaders(&graph);
    size_t *const group_of = mtr_zeroed(graph.count, sizeof *group_of);
    uint32_t *const rule_of = mtr_zeroed(graph.count, sizeof *rule_of);
    for (size_t i = 0; i < graph.count; i++) {
        group_of[i] = 2 * mtr_input_find_stack(input, input->blocks[i].stack) + leads[i];
        if (rule_of_group[group_of[i]] && !rule_of[i])
            mtr_graph_flood(&graph, i, rule_of, rule_of_group[group_of[i]]);
    }
    for (size_t i = 0; i < graph.count; i++) {
        const mtr_amount block = {input->blocks[i].bytes, 1};
        add(rule_of[i] ? &report->suppressed[rule_of[i] - 1] : &groups[group_of[i]].amount, block);
        if (!rule_of[i] && input->blocks[i].is_new)
            add(&new_groups[group_of[i]].amount, block);
    }
    report->all = merge_groups(groups, group_count);
    report->news = merge_groups(new_groups, group_count);

    free(rule_of);
    free(group_of);
    free(leads);
    free(rule_of_group);
}

/* Naming takes most of a report's time, and a live check may only have to repeat its total. */
static bool needs_names(const mtr_input *input, const mtr_suppressions *suppressions)
{
    bool has_news = false;
    for (size_t i = 0; !has_news && i < input->block_count; i++)
        has_news = input->blocks[i].is_new;
    return has_news || !input->live.number || input->growing_count || suppressions->count ||
           input->settings.outputs[MTR_FORMAT_JSON].length ||
           input->settings.outputs[MTR_FORMAT_HTML].length;
}

mtr_report mtr_report_build(mtr_input *input, const mtr_suppressions *suppressions)
{
    mtr_report report = {.input = input,
                         .suppressions = suppressions,
                         .suppressed = mtr_zeroed(suppressions->count, sizeof(mtr_amount))};
    /* The extra one stands for any stack that is not known. */
    mtr_named_stack *const stacks = mtr_zeroed(input->stack_count + 1, sizeof *stacks);
    const size_t named_count = needs_names(input, suppressions) ? input->stack_count : 0;
    for (size_t i = 0; i < named_count; i++)
        stacks[i] = mtr_stack_name(&input->stacks[i]);
    add_leaks(&report, input, stacks);
    for (size_t i = 0; i < input->growing_count; i++) {
        const mtr_growth grown = {input->growing[i],
                                  &stacks[mtr_input_find_stack(input, input->growing[i].stack)]};
        if (!mtr_suppressions_match(suppressions, grown.stack, true))
            *MTR_APPEND(report.growth, report.growth_count) = grown;
    }
    for (size_t i = 0; i < input->bad_free_count; i++)
        *MTR_APPEND(report.misuses, report.misuse_count) = (mtr_misuse){
            input->bad_frees[i], &stacks[mtr_input_find_stack(input, input->bad_frees[i].stack)]};
    return report;
}
