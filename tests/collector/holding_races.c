/* Pins, fibers, hashes and swaps, against the marker and the mover. */
#include "heap/object.h"
#include "support/explorer.h"
#include "support/script.h"

static node_handle root;
static node *object;
static uint32_t other_hash;

static void pin_and_drop(void)
{
    METRO_SCOPE;
    object = make_node(1);
    CHECK(metro_pin(object) == 0);
}

static void pinned_through_moves(void)
{
    script_begin();
    pin_and_drop();
    stepper_start_cycle(MOVE_EVERYTHING);
    script_finish();
    CHECK(object->value == 1 && metro_unpin(object) == 0);
}

static void pin_what_was_peeked(void)
{
    script_begin();
    pin_and_drop();
    metro_thread_ *const borrower = actor_create();
    metro_thread_ *const owner = metro_self_;
    const metro_scope scope = metro_scope_open();
    const node *const pair = make_pair();
    script_start_cycle(MOVE_NOTHING, MTR_STAGE_SCOPES);
    act_as(borrower);
    metro_borrow_begin();
    const node *const peeked = metro_peek(pair->next);
    act_as(owner);
    metro_scope_close(scope);
    stepper_run_until_blocked();
    act_as(borrower);
    CHECK(metro_pin(peeked) == 0);
    metro_borrow_end();
    script_finish();
    CHECK_CMP(peeked->value, ==, 2);
}

static void pin_object(void)
{
    CHECK(metro_pin(object) == 0);
}

static void pin_as_the_counts_go(void)
{
    script_begin();
    object = make_node(1);
    pin_object();
    CHECK(metro_unpin(object) == 0);
    hook_at("PINS_EMPTY", 1, pin_object);
    stepper_start_cycle(MOVE_NOTHING);
    script_finish();
    CHECK(metro_unpin(object) == 0);
}

static void span_dies_with_its_counts(void)
{
    script_begin();
    pin_and_drop();
    const mtr_span *const span = mtr_block_at((uintptr_t)object).span;
    script_start_cycle(MOVE_NOTHING, MTR_STAGE_SCOPES);
    hook_at("UNPINNED", 1, stepper_run_until_blocked);
    CHECK(metro_unpin(object) == 0);
    stepper_run_to(MTR_STAGE_IDLE);
    CHECK(!mtr_span_id_at((uintptr_t)object) && !span->pins);
}

static metro_fiber *fiber;

static void hold_two_on_a_fiber(void)
{
    script_begin();
    fiber = metro_fiber_create(0);
    metro_fiber_switch(fiber);
    CHECK(make_node(1) && make_node(2));
}

static void leave_the_fiber(void)
{
    metro_fiber_switch(NULL);
}

static void expect_two_held(void)
{
    CHECK(mtr_stack_top(fiber) == fiber->slots + 2);
}

static void switch_in_mid_scan(void)
{
    hold_two_on_a_fiber();
    hook_at("RUNNER_READ", 1, leave_the_fiber);
    expect_two_held();
}

static void scan_in_mid_switch(void)
{
    hold_two_on_a_fiber();
    hook_at("SWITCHED", 1, expect_two_held);
    leave_the_fiber();
    CHECK(hook_has_fired());
}

static void hash_root(void)
{
    METRO_SCOPE;
    other_hash = metro_hash(metro_get(root));
}

static void root_a_node(void)
{
    METRO_SCOPE;
    set_root(&root, make_node(1));
}

static void check_hash(void)
{
    METRO_SCOPE;
    CHECK_CMP(metro_hash(metro_get(root)), ==, other_hash);
}

static void two_hash_at_once(void)
{
    script_begin();
    root_a_node();
    hook_at("HEADER_READ", 1, hash_root);
    check_hash();
    CHECK(hook_has_fired());
}

static void hash_as_it_is_flagged(void)
{
    script_begin();
    root_a_node();
    hook_at("FLAGGING", 1, hash_root);
    stepper_start_cycle(MOVE_EVERYTHING);
    script_finish();
    check_hash();
}

static void swap_as_it_is_repointed(void)
{
    script_begin();
    root_a_node();
    stepper_run_cycle(MOVE_EVERYTHING);
    const node *const expected = metro_get(root);
    script_start_cycle(MOVE_NOTHING, MTR_STAGE_ROOTS);
    hook_at("SHADED", 1, stepper_run_until_blocked);
    CHECK(metro_compare_and_swap(root, expected, NULL) && hook_has_fired());
    CHECK(!metro_get(root));
    script_finish();
}

static void root_a_pair(void)
{
    METRO_SCOPE;
    set_root(&root, make_pair());
}

static void exchange_the_only_path(void)
{
    object = metro_exchange(metro_get(root)->next, NULL);
}

static void copy_and_cut(void)
{
    node *const pair = metro_get(root);
    const node *const clone = metro_clone(pair);
    metro_set(pair->next, NULL);
    object = metro_get(clone->next);
}

static void check_object(void)
{
    CHECK_CMP(object->value, ==, 2);
}

static metro_local *local;

static void hold_behind_a_local(void)
{
    local = metro_local_add(NULL);
    make_node(0);
    object = make_node(2);
}

static void aim_and_drop(void)
{
    metro_inline_aim_((metro_slot_ *)local, (metro_slot_ *)local + 1, object);
}

static void hold_on_a_fiber(void)
{
    fiber = fiber ? fiber : metro_fiber_create(0);
    metro_fiber_switch(fiber);
    metro_keep(object = make_node(2));
    metro_fiber_switch(NULL);
}

static void take_from_the_fiber(void)
{
    metro_hold(object);
    metro_fiber_switch(fiber);
    metro_keep(NULL);
    metro_fiber_switch(NULL);
}

#define WHILE_MARKING .from = MTR_STAGE_BARRIERS, .until = MTR_STAGE_SWEEP, .seeded_only = true
#define WHILE_MOVING \
    .moves = MOVE_EVERYTHING, .from = MTR_STAGE_FLAG, .until = MTR_STAGE_SETTLE, .seeded_only = true

static const race races[] = {
    {"the only path is exchanged",
     root_a_pair,
     {exchange_the_only_path},
     check_object,
     WHILE_MARKING},
    {"it is exchanged as it moves",
     root_a_pair,
     {exchange_the_only_path},
     check_object,
     WHILE_MOVING},
    {"the only path is cloned and cut", root_a_pair, {copy_and_cut}, check_object, WHILE_MOVING},
    {"a local is aimed behind the scan",
     hold_behind_a_local,
     {aim_and_drop},
     check_object,
     .from = MTR_STAGE_SCOPES,
     .until = MTR_STAGE_ROOTS,
     .rules = {"NEW_ON_HOLD"}},
    {"a pointer leaves a fiber",
     hold_on_a_fiber,
     {take_from_the_fiber},
     check_object,
     WHILE_MARKING},
    {"an object is hashed as it moves", root_a_node, {hash_root}, check_hash, WHILE_MOVING},
};

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    hook_case_needs("a pin outlasts moves", pinned_through_moves, "PINS_HOLD_COUNTS");
    hook_case_needs("a peeked object is pinned behind the scan", pin_what_was_peeked,
                    "PIN_IS_A_HOLD");
    hook_case_needs("a pin as the counts are released", pin_as_the_counts_go,
                    "RELEASE_PINS_ATOMICALLY");
    hook_case_needs("a span dies just after its last unpin", span_dies_with_its_counts,
                    "PINS_DIE_WITH_SPAN");
    hook_case_needs("a thread leaves a fiber in mid-scan", switch_in_mid_scan, "TOP_OF_THIS_STACK");
    hook_case_needs("a fiber is scanned in mid-switch", scan_in_mid_switch, "PARK_BEFORE_SWITCH");
    hook_case_needs("two threads hash one object", two_hash_at_once, "HASH_ATOMICALLY");
    hook_case_needs("an object is hashed as it is flagged", hash_as_it_is_flagged,
                    "FLAG_ATOMICALLY");
    hook_case_needs("a handle is repointed in mid-swap", swap_as_it_is_repointed,
                    "SWAP_SURVIVES_REPOINT");
    for (size_t i = 0; i < sizeof races / sizeof *races; i++)
        explore(&races[i]);
    return tap_end();
}
