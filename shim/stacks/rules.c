/* An open hash table that only the holder of the tables lock changes. A slot's rule is written
 * before its address, and an address is never removed: a forgotten rule becomes zero. A table that
 * has been outgrown stays in place for those still reading it. It can be stale only about unloaded
 * code, which is on nobody's stack. */
#include "stacks/rules.h"

#include "base/lock.h"
#include "stacks/modules.h"

#include <errno.h>
#include <ucontext.h>

#define FIRST_SLOTS 1024
/* A frame pointer further than this from its stack pointer is taken for garbage. */
#define LARGEST_FRAME ((uintptr_t)1 << 30)

_Static_assert(sizeof(mtr_rule) == sizeof(uint64_t), "a rule is read in one load");

_Atomic(mtr_rule_table *) mtr_rules;
_Atomic uint32_t mtr_unload_count;

static void put(mtr_rule_table *table, uintptr_t ip, uint64_t packed)
{
    size_t i = mtr_hash_word(ip) & table->mask;
    while (table->slots[i].ip && table->slots[i].ip != ip)
        i = (i + 1) & table->mask;
    table->count += !table->slots[i].ip;
    atomic_store_explicit(&table->slots[i].rule, packed, memory_order_relaxed);
    atomic_store_explicit(&table->slots[i].ip, ip, memory_order_release);
}

static mtr_rule_table *table_with_room(void)
{
    mtr_rule_table *const old = mtr_rules;
    if (old && old->count < old->mask / 3)
        return old;
    const size_t slots = old ? 4 * (old->mask + 1) : FIRST_SLOTS;
    mtr_rule_table *const table =
        mtr_zone_take(&mtr_space.tables, sizeof *table + slots * sizeof(mtr_rule_slot));
    if (!table)
        return NULL;
    table->mask = slots - 1;
    for (size_t i = 0; old && i <= old->mask; i++)
        if (old->slots[i].rule)
            put(table, old->slots[i].ip, old->slots[i].rule);
    atomic_store_explicit(&mtr_rules, table, memory_order_release);
    return table;
}

mtr_rule mtr_rule_learn(uintptr_t ip)
{
    /* Generated code is not remembered, since nothing tells us when it goes. */
    struct dl_find_object object;
    if (!ip || _dl_find_object((void *)(ip - 1), &object) != 0)
        return (mtr_rule){.kind = MTR_RULE_UNKNOWN};

    const int saved_errno = errno;
    mtr_lock_take(&mtr_tables_lock);
    const bool ready = mtr_unwinder_is_ready();
    mtr_rule rule = ready ? mtr_unwinder_derive(ip) : (mtr_rule){.kind = MTR_RULE_UNKNOWN};
    rule.module = mtr_module_enter(&object);
    mtr_rule_table *const table = ready && rule.module ? table_with_room() : NULL;
    if (table) {
        uint64_t packed;
        memcpy(&packed, &rule, sizeof packed);
        put(table, ip, packed);
    }
    mtr_lock_release(&mtr_tables_lock);
    errno = saved_errno;
    return rule;
}

void mtr_rules_forget(const struct link_map *map)
{
    mtr_lock_take(&mtr_tables_lock);
    const mtr_module *const module = mtr_module_unload(map);
    mtr_rule_table *const table = mtr_rules;
    for (size_t i = 0; module && table && i <= table->mask; i++)
        if (mtr_range_has(module->range, table->slots[i].ip - 1))
            table->slots[i].rule = 0;
    /* A thread can run new code there only after the loader's lock has ordered it after this. */
    atomic_fetch_add_explicit(&mtr_unload_count, 1, memory_order_relaxed);
    mtr_lock_release(&mtr_tables_lock);
}

static uintptr_t word_at(uintptr_t address)
{
    return *(const uintptr_t *)address;
}

bool mtr_frame_step(mtr_frame *frame, mtr_rule rule, uintptr_t *ip_source, uintptr_t *bp_source)
{
    const uintptr_t offset = (uintptr_t)(intptr_t)rule.cfa_offset;
    const bool bp_is_sane = frame->bp - frame->sp < LARGEST_FRAME && frame->bp % 8 == 0;
    uintptr_t cfa;
    if (rule.kind == MTR_RULE_FROM_SP) {
        cfa = frame->sp + offset;
    } else if (rule.kind == MTR_RULE_FROM_BP && bp_is_sane) {
        cfa = frame->bp + offset;
    } else if (rule.kind == MTR_RULE_REALIGNED && bp_is_sane) {
        cfa = word_at(frame->bp + offset);
    } else if (rule.kind == MTR_RULE_SIGNAL) {
        const greg_t *const saved = ((const ucontext_t *)frame->sp)->uc_mcontext.gregs;
        *ip_source = *bp_source = 0;
        /* The interrupted instruction has not run, so make its address look like a return. */
        *frame = (mtr_frame){(uintptr_t)saved[REG_RIP] + 1, (uintptr_t)saved[REG_RSP],
                             (uintptr_t)saved[REG_RBP]};
        return true;
    } else {
        return false;
    }
    if (cfa - frame->sp - 1 >= LARGEST_FRAME)
        return false;
    *ip_source = cfa - sizeof cfa;
    *bp_source = rule.bp_offset_words ? cfa + (uintptr_t)(rule.bp_offset_words * 8) : 0;
    if (rule.kind == MTR_RULE_REALIGNED)
        *bp_source = frame->bp;
    *frame = (mtr_frame){word_at(*ip_source), cfa, *bp_source ? word_at(*bp_source) : frame->bp};
    return frame->ip != 0;
}

bool mtr_frame_step_within(mtr_range bounds, mtr_frame *frame, mtr_rule rule)
{
    const bool uses_bp = rule.kind == MTR_RULE_FROM_BP || rule.kind == MTR_RULE_REALIGNED;
    const uintptr_t cfa = (uses_bp ? frame->bp : frame->sp) + (uintptr_t)rule.cfa_offset;
    uintptr_t ip_source;
    uintptr_t bp_source;
    return mtr_range_has(bounds, frame->sp) && mtr_range_has(bounds, cfa) &&
           mtr_frame_step(frame, rule, &ip_source, &bp_source);
}
