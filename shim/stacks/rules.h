/* The unwinding rule for each return address seen so far. Readers take no lock. */
#ifndef MTR_SHIM_RULES_H
#define MTR_SHIM_RULES_H

#include "base/space.h"
#include "stacks/unwinder.h"

#include <link.h>
#include <string.h>

typedef struct mtr_rule_slot {
    _Atomic uintptr_t ip;
    _Atomic uint64_t rule;
} mtr_rule_slot;

typedef struct mtr_rule_table {
    size_t mask;
    size_t count; /* under the tables lock */
    mtr_rule_slot slots[];
} mtr_rule_table;

extern MTR_INTERNAL _Atomic(mtr_rule_table *) mtr_rules;

/* Rises whenever a library is unloaded, so that what was derived from rules can be dropped. */
extern MTR_INTERNAL _Atomic uint32_t mtr_unload_count;

mtr_rule mtr_rule_learn(uintptr_t ip);

/* The loader is freeing `map`: its addresses may come to mean other code. */
void mtr_rules_forget(const struct link_map *map);

/* Moves to the caller's frame. Where it read bp from, or 0, goes to *bp_source; the return address
 * came from *ip_source. False at the end of the stack. */
bool mtr_frame_step(mtr_frame *frame, mtr_rule rule, uintptr_t *ip_source, uintptr_t *bp_source);

/* Likewise, but reads only within `bounds`. */
bool mtr_frame_step_within(mtr_range bounds, mtr_frame *frame, mtr_rule rule);

MTR_INLINE size_t mtr_hash_word(uint64_t word)
{
    return word * UINT64_C(0x9e3779b97f4a7c15) >> 32;
}

MTR_INLINE mtr_rule mtr_rule_for(uintptr_t ip)
{
    /* Pairs with the releases in rules.c, as does the load of a slot's address. */
    mtr_rule_table *const table = atomic_load_explicit(&mtr_rules, memory_order_acquire);
    for (size_t i = mtr_hash_word(ip); table; i++) {
        mtr_rule_slot *const slot = &table->slots[i & table->mask];
        const uintptr_t found = atomic_load_explicit(&slot->ip, memory_order_acquire);
        if (found && found != ip)
            continue;
        const uint64_t packed = atomic_load_explicit(&slot->rule, memory_order_relaxed);
        if (!found || !packed)
            break;
        mtr_rule rule;
        memcpy(&rule, &packed, sizeof rule);
        return rule;
    }
    return mtr_rule_learn(ip);
}

#endif
