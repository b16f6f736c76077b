/* Each way that a pointer can run from the marker, or an allocation race with the sweep. */
#include "support/explorer.h"
#include "support/nodes.h"

#include <sys/mman.h>

static node_handle root;
static node *parent;
static node *child;
static metro_scope inner;

static void check_child(void)
{
    CHECK_CMP(child->value, ==, 2);
}

static void check_child_of_root(void)
{
    METRO_SCOPE;
    const node *const top = metro_get(root);
    CHECK(metro_get(top->next));
    CHECK_CMP(metro_get(top->next)->value, ==, 2);
}

static void root_a_pair(void)
{
    METRO_SCOPE;
    set_root(&root, make_pair());
}

static void cut_the_only_path(void)
{
    parent = metro_get(root);
    child = metro_get(parent->next);
    metro_set(parent->next, NULL);
}

static void late_holds_child(void)
{
    set_root(&root, NULL);
    act_as(late);
    inner = metro_scope_open();
    child = make_node(2);
}

static void store_in_black_and_drop(void)
{
    metro_set(root, make_node(1));
    act_as(late);
    metro_set(metro_get(root)->next, child);
    metro_scope_close(inner);
}

static void late_holds_parent(void)
{
    act_as(late);
    inner = metro_scope_open();
    parent = make_pair();
}

static void late_drops(void)
{
    preemption_point();
    act_as(late);
    metro_scope_close(inner);
    act_as(early);
    preemption_point();
}

static void get_then_other_drops(void)
{
    child = metro_get(parent->next);
    late_drops();
}

static void hold_then_other_drops(void)
{
    metro_hold(child);
    late_drops();
}

static void peek_other_drops_then_hold(void)
{
    METRO_BORROW;
    child = metro_peek(parent->next);
    late_drops();
    metro_hold(child);
}

static void hold_child_last(void)
{
    inner = metro_scope_open();
    make_node(0);
    make_node(0);
    child = make_node(2);
}

static void keep_child(void)
{
    metro_keep(child);
}

static void return_child_by_function(void)
{
    metro_scope_return(inner, child);
}

static node *find_child(void)
{
    METRO_SCOPE;
    parent = metro_get(root);
    {
        METRO_SCOPE;
        node *const found = metro_get(parent->next);
        metro_set(root, NULL);
        metro_return(found);
    }
}

static void return_child(void)
{
    child = find_child();
}

/* Leaves the thread a run to go on with. */
static void allocate_garbage(void)
{
    METRO_SCOPE;
    make_node(0);
}

static void allocate_child(void)
{
    child = make_node(2);
}

static void allocate_past_a_page(void)
{
    child = make_node(2);
    for (int i = 0; i < NODES_PER_PAGE; i++)
        metro_alloc(metro_type_of(node));
}

static void allocate_large_child(void)
{
    child = metro_new_bytes(200 << 10);
    CHECK(child);
    child->value = 2;
}

static void leave_an_available_span_to_die(void)
{
    METRO_SCOPE;
    make_node(0);
    stepper_run_cycle(MOVE_NOTHING);
}

static node_handle *mapped_root;

static void root_child_in_its_own_page(void)
{
    METRO_SCOPE;
    mapped_root = mmap(NULL, 1, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(mapped_root != MAP_FAILED);
    set_root(mapped_root, make_node(2));
}

static void remove_and_unmap_root(void)
{
    child = metro_get(*mapped_root);
    CHECK(metro_root_remove(mapped_root) == 0);
    CHECK(munmap(mapped_root, 1) == 0);
}

static node_handle added_root;

static void late_holds_child_and_no_root(void)
{
    if (added_root.metro_handle_.metro_word_)
        CHECK(metro_root_remove(&added_root) == 0);
    late_holds_child();
}

static void add_a_set_root(void)
{
    metro_set(added_root, child);
    CHECK(metro_root_add(&added_root) == 0);
    late_drops();
}

static void check_added_root(void)
{
    CHECK_CMP(value_at(&added_root), ==, 2);
}

static const race races[] = {
    {"the only path is cut",
     root_a_pair,
     {cut_the_only_path},
     check_child,
     .from = MTR_STAGE_SCOPES,
     .until = MTR_STAGE_SWEEP,
     .rules = {"OLD_ON_SET", "MARKED_HANDSHAKE"}},
    {"a white object is stored in a black one, then dropped",
     late_holds_child,
     {store_in_black_and_drop},
     check_child_of_root,
     .from = MTR_STAGE_BARRIERS,
     .until = MTR_STAGE_SCOPES,
     .rules = {"NEW_ON_SET", "BARRIERS_HANDSHAKE"}},
    {"a pointer is read from an object that another thread then drops",
     late_holds_parent,
     {get_then_other_drops},
     check_child,
     .from = MTR_STAGE_BARRIERS,
     .until = MTR_STAGE_ROOTS,
     .rules = {"NEW_ON_GET"}},
    {"another thread's pointer is held, and that thread drops it",
     late_holds_child,
     {hold_then_other_drops},
     check_child,
     .from = MTR_STAGE_BARRIERS,
     .until = MTR_STAGE_ROOTS,
     .rules = {"NEW_ON_HOLD"}},
    {"a peeked pointer is held after its parent is dropped",
     late_holds_parent,
     {peek_other_drops_then_hold},
     check_child,
     .from = MTR_STAGE_BLACK,
     .until = MTR_STAGE_ROOTS,
     .rules = {"CONFIRM_HANDSHAKE", "RETRACE", "WAIT_FOR_BORROW", "BORROW_KEEPS_PHASE"}},
    {"keep moves a pointer behind the scan",
     hold_child_last,
     {keep_child},
     check_child,
     .from = MTR_STAGE_BARRIERS,
     .until = MTR_STAGE_ROOTS,
     .rules = {"NEW_ON_HOLD"}},
    {"metro_scope_return moves a pointer behind the scan",
     hold_child_last,
     {return_child_by_function},
     check_child,
     .from = MTR_STAGE_BARRIERS,
     .until = MTR_STAGE_ROOTS,
     .rules = {"NEW_ON_HOLD"}},
    {"a pointer is returned through nested scopes",
     root_a_pair,
     {return_child},
     check_child,
     .from = MTR_STAGE_BARRIERS,
     .until = MTR_STAGE_SCOPES},
    {"a thread allocates as the cycle starts",
     allocate_garbage,
     {allocate_child},
     check_child,
     .from = MTR_STAGE_BARRIERS,
     .until = MTR_STAGE_SWEEP,
     .rules = {"BLACK_HANDSHAKE", "WAIT_FOR_INSIDE", "EPOCH_VOIDS_RUNS", "SWEEP_SKIPS_OWNED"}},
    {"a thread fills a page during marking",
     allocate_garbage,
     {allocate_past_a_page},
     check_child,
     .from = MTR_STAGE_CONFIRM,
     .until = MTR_STAGE_CONFIRM,
     .rules = {"ALLOCATE_BLACK"}},
    {"a large object is allocated during the cycle",
     allocate_garbage,
     {allocate_large_child},
     check_child,
     .from = MTR_STAGE_BARRIERS,
     .until = MTR_STAGE_SWEEP,
     .rules = {"ALLOCATE_BLACK"}},
    {"a thread and the sweep want the same span",
     leave_an_available_span_to_die,
     {allocate_child},
     check_child,
     .from = MTR_STAGE_MARKED,
     .until = MTR_STAGE_SWEEP,
     .rules = {"SWEEP_WITHDRAWS"}},
    {"a root is removed and unmapped during its scan",
     root_child_in_its_own_page,
     {remove_and_unmap_root},
     check_child,
     .from = MTR_STAGE_SCOPES,
     .until = MTR_STAGE_TRACE,
     .rules = {"OLD_ON_ROOT_REMOVE"}},
    {"a root is added during the scan",
     late_holds_child_and_no_root,
     {add_a_set_root},
     check_added_root,
     .from = MTR_STAGE_BLACK,
     .until = MTR_STAGE_ROOTS,
     .rules = {"NEW_ON_SET"}},
};

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    for (size_t i = 0; i < sizeof races / sizeof *races; i++)
        explore(&races[i]);
    return tap_end();
}
