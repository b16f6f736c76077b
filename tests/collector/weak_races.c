/* Each way that a weak read, an ephemeron or a finalizer can race with the end of marking. */
#include "support/explorer.h"
#include "support/script.h"

#include <poll.h>

#define TARGETS 40

static METRO_WEAK(node) weak[TARGETS];
static node_handle root;
static node *got[2];
static long finalized_sum;

static void aim_weak(int index, const node *target)
{
    if (!weak[index].metro_handle_.metro_word_)
        CHECK(metro_root_add(&weak[index]) == 0);
    CHECK(metro_weak_set(weak[index], target) == 0);
}

/* Nothing keeps the pair. weak[0] has its first, and weak[1] its second. */
static void weak_pair(void)
{
    METRO_SCOPE;
    node *const pair = make_pair();
    aim_weak(0, pair);
    aim_weak(1, metro_get(pair->next));
}

static void read_first(void)
{
    got[0] = metro_weak_get(weak[0]);
}

static void check_pair_survived(void)
{
    CHECK(got[0] && metro_weak_get(weak[0]) == got[0]);
    CHECK_CMP(value_at((const node_handle *)&got[0]->next), ==, 2);
    CHECK(metro_weak_get(weak[1]) == metro_get(got[0]->next));
}

static void read_while_tracing(void)
{
    script_begin();
    weak_pair();
    script_start_cycle(MOVE_NOTHING, MTR_STAGE_TRACE);
    read_first();
    script_finish();
    check_pair_survived();
}

static void read_after_closing(void)
{
    script_begin();
    weak_pair();
    script_start_cycle(MOVE_NOTHING, MTR_STAGE_CLEAR);
    CHECK(!metro_weak_get(weak[0]));
    script_finish();
}

static void read_as_it_closes(void)
{
    script_begin();
    weak_pair();
    hook_at("NOTHING_GREY", 1, read_first);
    stepper_start_cycle(MOVE_NOTHING);
    script_finish();
    check_pair_survived();
}

static void close_in_mid_read(void)
{
    script_begin();
    weak_pair();
    script_start_cycle(MOVE_NOTHING, MTR_STAGE_CONFIRM);
    hook_at("READ_COUNTED", 1, stepper_run_until_blocked);
    read_first();
    CHECK(hook_has_fired());
    script_finish();
    check_pair_survived();
}

static void marked_and_closed_in_mid_read(void)
{
    script_begin();
    weak_pair();
    script_start_cycle(MOVE_NOTHING, MTR_STAGE_CONFIRM);
    read_first();
    while (mtr_cycle_stage() != MTR_STAGE_TRACE)
        stepper_step();
    hook_at("SEEN_WHITE", 1, stepper_run_until_blocked);
    CHECK(metro_weak_get(weak[1]) && hook_has_fired());
    script_finish();
}

static void reads_in_every_handshake(void)
{
    script_begin();
    for (int i = 0; i < TARGETS; i++) {
        METRO_SCOPE;
        aim_weak(i, make_node(i));
    }
    int revived = 0;
    stepper_start_cycle(MOVE_NOTHING);
    for (int next = 0; stepper_step() != MTR_DONE;)
        if (mtr_cycle_stage() == MTR_STAGE_CONFIRM && next < TARGETS)
            revived += metro_weak_get(weak[next++]) != NULL;
    CHECK_BETWEEN(revived, 1, 5);
}

static void read_what_a_borrow_peeked(void)
{
    script_begin();
    metro_thread_ *const borrower = actor_create();
    metro_thread_ *const owner = metro_self_;
    const metro_scope scope = metro_scope_open();
    const node *const pair = make_pair();
    aim_weak(1, metro_get(pair->next));
    script_start_cycle(MOVE_NOTHING, MTR_STAGE_SCOPES);
    act_as(borrower);
    metro_borrow_begin();
    const node *const peeked = metro_peek(pair->next);
    act_as(owner);
    metro_scope_close(scope);
    stepper_run_until_blocked();
    CHECK(metro_weak_get(weak[1]) == peeked);
}

static void target_moves(void)
{
    script_begin();
    {
        METRO_SCOPE;
        set_root(&root, make_node(1));
        aim_weak(0, metro_get(root));
    }
    stepper_start_cycle(MOVE_EVERYTHING);
    script_finish();
    CHECK(metro_weak_get(weak[0]) == metro_get(root));
}

static void keys_are_marked_after_their_entries(void)
{
    script_begin();
    metro_weak_map *const map = metro_weak_map_new();
    const node *const first = make_node(0);
    {
        METRO_SCOPE;
        const node *key = first;
        for (long i = 1; i <= TARGETS; i++) {
            const node *const value = make_node(i);
            CHECK(metro_weak_map_set(map, key, value) == 0);
            key = value;
        }
    }
    stepper_start_cycle(MOVE_EVERYTHING);
    script_finish();
    const node *key = first;
    for (long i = 1; i <= TARGETS; i++)
        CHECK((key = metro_weak_map_get(map, key)) && key->value == i);
}

static void add_up_pair(void *object, void *data)
{
    const node *const pair = object;
    (void)data;
    finalized_sum += pair->value + metro_get(pair->next)->value;
}

static void finalizable_pair(void)
{
    weak_pair();
    METRO_SCOPE;
    CHECK(metro_finalizer_add(metro_weak_get(weak[0]), add_up_pair, NULL));
}

static void check_finalized_once(void)
{
    finalized_sum = 0;
    CHECK_CMP(metro_finalizers_run(2), ==, 1);
    CHECK_CMP(finalized_sum, ==, 3);
}

static void waits_in_the_queue(void)
{
    script_begin();
    finalizable_pair();
    stepper_run_cycle(MOVE_EVERYTHING);
    stepper_start_cycle(MOVE_EVERYTHING);
    script_finish();
    check_finalized_once();
}

static void revived_in_mid_read(void)
{
    script_begin();
    finalizable_pair();
    script_start_cycle(MOVE_NOTHING, MTR_STAGE_CLEAR);
    hook_at("HANDLE_READ", 2, stepper_run_until_blocked);
    CHECK(!metro_weak_get(weak[0]) && hook_has_fired());
    script_finish();
    check_finalized_once();
}

typedef struct {
    METRO_WEAK(node) gone;
} watcher;
METRO_TYPE(watcher, gone);

static void expect_cleared(void *object, void *data)
{
    (void)data;
    CHECK(!metro_weak_get(((watcher *)object)->gone));
}

static void revived_object_has_a_weak_handle(void)
{
    script_begin();
    {
        METRO_SCOPE;
        watcher *const dying = metro_new(watcher);
        CHECK(metro_weak_set(dying->gone, make_node(1)) == 0);
        CHECK(metro_finalizer_add(dying, expect_cleared, NULL));
    }
    stepper_start_cycle(MOVE_NOTHING);
    script_finish();
    CHECK_CMP(metro_finalizers_run(2), ==, 1);
}

static void run_a_cycle(void)
{
    stepper_run_cycle(MOVE_NOTHING);
}

static void queued_as_the_descriptor_is_reset(void)
{
    script_begin();
    finalizable_pair();
    struct pollfd wanted = {metro_finalizers_fd(), POLLIN, 0};
    hook_at("QUEUE_EMPTY", 1, run_a_cycle);
    CHECK_CMP(metro_finalizers_run(1), ==, 0);
    CHECK_CMP(poll(&wanted, 1, 0), ==, 1);
}

static void read_second(void)
{
    got[1] = metro_weak_get(weak[1]);
}

/* Whoever got the first can reach the second, so the second cannot have read as gone. */
static void check_reads_agree(void)
{
    CHECK(got[1] || !got[0]);
    if (got[0])
        check_pair_survived();
    CHECK(metro_weak_get(weak[1]) == got[1]);
}

static const race two_reads = {"two threads read weak handles as marking ends",
                               weak_pair,
                               {read_first, read_second},
                               check_reads_agree,
                               .from = MTR_STAGE_CONFIRM,
                               .until = MTR_STAGE_CLEAR,
                               .seeded_only = true};

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    hook_case_needs("a weak read while tracing", read_while_tracing, "WEAK_READ_SHADES");
    hook_case_needs("a weak read after the closing", read_after_closing, "CLOSED_MEANS_DEAD");
    hook_case_needs("a weak read in mid-closing", read_as_it_closes, "CLOSE_ATOMICALLY");
    hook_case_needs("a closing in mid-read", close_in_mid_read, "CLOSE_AFTER_READERS");
    hook_case_needs("the target is marked in mid-read", marked_and_closed_in_mid_read,
                    "LOOK_AGAIN_WHEN_CLOSED");
    hook_case_needs("steady weak reads do not prolong marking", reads_in_every_handshake,
                    "CLOSE_EARLY");
    hook_case_needs("a weak read of what a borrow peeked", read_what_a_borrow_peeked,
                    "CLOSE_AFTER_CONFIRM");
    hook_case_needs("a weak handle follows a move", target_moves, "REPOINT_WEAK");
    hook_case_needs("a chain of ephemerons", keys_are_marked_after_their_entries,
                    "KEY_WAKES_EPHEMERONS");
    hook_case_needs("a finalizer waits in the queue", waits_in_the_queue, "QUEUE_KEEPS_OBJECTS");
    hook_case_needs("the target is revived in mid-read", revived_in_mid_read, "REVIVE_HANDSHAKE");
    hook_case_needs("a revived object has a weak handle", revived_object_has_a_weak_handle,
                    "CLEAR_REVIVED");
    hook_case_needs("a finalizer is queued as the descriptor is reset",
                    queued_as_the_descriptor_is_reset, "SIGNAL_AGAIN");
    explore(&two_reads);
    return tap_end();
}
