/* Each way that a thread can reach an object while it moves, or after it has. */
#include "support/explorer.h"
#include "support/nodes.h"

static node_handle root;
static node_handle other_root;
static node *held;
static node *other;

static void root_a_node(void)
{
    METRO_SCOPE;
    set_root(&root, make_node(1));
}

static void check_written(void)
{
    CHECK_CMP(value_at(&root), ==, 2);
}

static void check_held_in_place(void)
{
    METRO_SCOPE;
    CHECK(metro_get(root) == held);
    check_written();
}

static void get_and_write(void)
{
    held = metro_get(root);
    preemption_point();
    held->value++;
}

static void get_write_and_drop(void)
{
    METRO_SCOPE;
    get_and_write();
}

static void peek_and_write(void)
{
    METRO_BORROW;
    node *const peeked = metro_peek(root);
    preemption_point();
    peeked->value++;
}

static void peek_and_write_by_function(void)
{
    metro_borrow_begin();
    node *const peeked = metro_handle_peek(&root.metro_handle_);
    preemption_point();
    peeked->value++;
    metro_borrow_end();
}

static node *return_peeked(void)
{
    METRO_SCOPE;
    METRO_BORROW;
    metro_return(metro_peek(root));
}

static void write_returned(void)
{
    held = return_peeked();
    preemption_point();
    held->value++;
}

static void hold_after_another(void)
{
    other = make_node(0);
    held = make_node(1);
    set_root(&root, held);
}

static void hold_before_another(void)
{
    held = make_node(1);
    other = make_node(0);
    set_root(&root, held);
}

static void keep_and_write(void)
{
    metro_keep(held)->value++;
}

static void swap_slots_and_write(void)
{
    metro_keep(other, held);
    held->value++;
}

static void get_other(void)
{
    other = metro_get(root);
}

static void check_both_got_the_same(void)
{
    CHECK(held == other);
    check_held_in_place();
}

static void root_a_moved_node(void)
{
    root_a_node();
    stepper_run_cycle(MOVE_EVERYTHING);
    CHECK(mtr_cycle_result()->moved.moved_objects);
}

static void replace_root(void)
{
    METRO_SCOPE;
    metro_set(root, make_node(2));
}

static void get_and_clear_root(void)
{
    held = metro_get(root);
    metro_set(root, NULL);
    held->value++;
}

static void check_held(void)
{
    CHECK_CMP(held->value, ==, 2);
}

/* The first page has two survivors, and so takes in the one of the second. */
static void leave_two_sparse_pages(void)
{
    set_root(&root, NULL);
    set_root(&other_root, NULL);
    stepper_run_cycle(MOVE_NOTHING);
    METRO_SCOPE;
    node *const first = make_node(0);
    metro_set(first->next, make_node(0));
    metro_set(other_root, first);
    for (int i = 2; i < NODES_PER_PAGE; i++)
        make_node(0);
    metro_set(root, make_node(2));
}

static void allocate(void)
{
    held = make_node(3);
}

static void check_allocated(void)
{
    CHECK_CMP(held->value, ==, 3);
    check_written();
}

METRO_VALUE_ARRAY(longs, long);
static longs *numbers;

static void hold_an_array(void)
{
    numbers = metro_new_array(longs, 2);
    CHECK(numbers);
}

static void store_element(void)
{
    metro_array_store(numbers, 1, 2);
}

static void check_element(void)
{
    CHECK_CMP(metro_array_load(numbers, 1), ==, 2);
}

static METRO_HANDLE(char) buffer_root;
#define BUFFER_BYTES 7000

static void root_a_buffer(void)
{
    METRO_SCOPE;
    if (!buffer_root.metro_handle_.metro_word_)
        CHECK(metro_root_add(&buffer_root) == 0);
    metro_set(buffer_root, (char *)metro_new_bytes(BUFFER_BYTES) + 1);
}

static void write_both_ends(void)
{
    METRO_SCOPE;
    char *const buffer = metro_get(buffer_root) - 1;
    buffer[0] = buffer[BUFFER_BYTES - 1] = 2;
}

static void check_both_ends(void)
{
    METRO_SCOPE;
    const char *const buffer = metro_get(buffer_root) - 1;
    CHECK(buffer[0] == 2 && buffer[BUFFER_BYTES - 1] == 2);
}

#define DURING_A_MOVE .moves = MOVE_EVERYTHING, .from = MTR_STAGE_FLAG, .until = MTR_STAGE_RELEASE
#define WHILE_REPOINTING .from = MTR_STAGE_SCOPES, .until = MTR_STAGE_SWEEP

static const race races[] = {
    {"an object is got and written at each point of its move",
     root_a_node,
     {get_and_write},
     check_held_in_place,
     DURING_A_MOVE,
     .rules = {"MOVE_HANDSHAKE", "SPARE_HELD", "CANCEL_ON_READ", "FOLLOW_ON_READ",
               "FORWARD_ATOMICALLY"}},
    {"an object is got, written and dropped during its move",
     root_a_node,
     {get_write_and_drop},
     check_written,
     DURING_A_MOVE,
     .rules = {"FOLLOW_UNTIL_REPOINTED", "REPOINT", "WAIT_FOR_INSIDE"}},
    {"an object is peeked and written during its move",
     root_a_node,
     {peek_and_write},
     check_written,
     DURING_A_MOVE,
     .rules = {"WAIT_FOR_BORROW", "CANCEL_ON_READ"}},
    {"a borrow begins by function during a move",
     root_a_node,
     {peek_and_write_by_function},
     check_written,
     DURING_A_MOVE,
     .rules = {"INSIDE_BEFORE_BORROWS"}},
    {"a peeked object is returned during its move",
     root_a_node,
     {write_returned},
     check_held_in_place,
     DURING_A_MOVE},
    {"keep takes an object behind the scan for held ones",
     hold_after_another,
     {keep_and_write},
     check_held_in_place,
     DURING_A_MOVE,
     .rules = {"CANCEL_ON_HOLD"}},
    {"keep puts one object in the slot of another",
     hold_before_another,
     {swap_slots_and_write},
     check_held_in_place,
     DURING_A_MOVE,
     .rules = {"BARRIERS_BEFORE_SLOTS"}},
    {"two threads cancel one move",
     root_a_node,
     {get_and_write, get_other},
     check_both_got_the_same,
     DURING_A_MOVE,
     .rules = {"CANCEL_ATOMICALLY"}},
    {"an array's element is stored during its move",
     hold_an_array,
     {store_element},
     check_element,
     DURING_A_MOVE,
     .rules = {"CANCEL_ON_READ"}},
    {"an object is written between two slices of its copy",
     root_a_buffer,
     {write_both_ends},
     check_both_ends,
     DURING_A_MOVE,
     .rules = {"CANCEL_ON_READ"}},
    {"a thread's store is still in its buffer",
     root_a_node,
     {get_and_write},
     check_held_in_place,
     DURING_A_MOVE,
     .store_buffer = true,
     .rules = {"MEMBARRIER"}},
    {"a thread's store is still in its buffer, with no membarrier",
     root_a_node,
     {get_and_write},
     check_held_in_place,
     DURING_A_MOVE,
     .store_buffer = true,
     .no_membarrier = true,
     .rules = {"FENCE_WITHOUT_MEMBARRIER"}},
    {"a handle is set as it is repointed",
     root_a_moved_node,
     {replace_root},
     check_written,
     WHILE_REPOINTING,
     .rules = {"REPOINT_ATOMICALLY"}},
    {"a handle to a moved object is overwritten",
     root_a_moved_node,
     {get_and_clear_root},
     check_held,
     WHILE_REPOINTING,
     .rules = {"SHADE_THE_COPY"}},
    {"a thread and the mover want the same span",
     leave_two_sparse_pages,
     {allocate},
     check_allocated,
     .moves = MOVE_SPARSE,
     .from = MTR_STAGE_CHOOSE,
     .until = MTR_STAGE_SETTLE,
     .rules = {"MOVER_WITHDRAWS"}},
};

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    for (size_t i = 0; i < sizeof races / sizeof *races; i++)
        explore(&races[i]);
    return tap_end();
}
