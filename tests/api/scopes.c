/* What scopes hold, and when they let go, as the count of live objects shows it. */
#include "api/common.h"

static node_handle list;

static void start_with_list(size_t length)
{
    START(.stress = true);
    CHECK(metro_root_add(&list) == 0);
    build_list(&list, length);
}

static void closing_brace(void)
{
    METRO_SCOPE;
    new_node(1);
    {
        METRO_SCOPE;
        new_node(2);
        CHECK(metro_new_bytes(10));
        CHECK_CMP(live_objects(), ==, 3);
    }
    CHECK_CMP(live_objects(), ==, 1);
}

static void jumps(void)
{
    for (int i = 0;; i++) {
        METRO_SCOPE;
        new_node(i);
        if (i < 3)
            continue;
        break;
    }
    CHECK_CMP(live_objects(), ==, 0);
    {
        METRO_SCOPE;
        new_node(1);
        {
            METRO_SCOPE;
            new_node(2);
            METRO_BORROW;
            goto out;
        }
    }
out:
    CHECK_CMP(live_objects(), ==, 0);
}

static void hold_with_no_scope(size_t index)
{
    new_node((long)index);
    CHECK_CMP(live_objects(), ==, 1);
}

static void outside_any_scope(void)
{
    run_threads(1, hold_with_no_scope);
    CHECK_CMP(live_objects(), ==, 0);
}

static void get_holds(void)
{
    start_with_list(2);
    METRO_SCOPE;
    const node *const head = metro_get(list);
    CHECK(metro_root_remove(&list) == 0);
    churn();
    CHECK_CMP(live_objects(), ==, 2);
    CHECK_CMP(head->value, ==, 2);
    check_list(&head->next, 1);
}

static void keep_several(void)
{
    START(.stress = true);
    METRO_SCOPE;
    node *const outer = new_node(-1);
    {
        METRO_SCOPE;
        node *made[8];
        for (size_t i = 0; i < COUNT_OF(made); i++)
            made[i] = new_node((long)i);
        CHECK(metro_keep(made[7], made[0], NULL, made[3], made[0]) == made[7]);
        churn();
        CHECK_CMP(live_objects(), ==, 4);
        CHECK(made[7]->value == 7 && made[0]->value == 0 && made[3]->value == 3);
        CHECK(!metro_keep((node *)NULL));
        CHECK_CMP(live_objects(), ==, 1);
    }
    CHECK_CMP(outer->value, ==, -1);
}

static void keep_in_constant_space(void)
{
    START(.heap_limit = 4 * MIB);
    METRO_SCOPE;
    node *older = new_node(0);
    node *newer = new_node(1);
    const size_t rounds = SCALED(METRO_MAX_HELD + 1, 400000);
    for (size_t i = 0; i < rounds; i++) {
        node *const next = new_node(2 * newer->value - older->value);
        older = metro_keep(newer, next);
        newer = next;
    }
    CHECK_CMP(newer->value, ==, rounds + 1);
    CHECK_CMP(live_objects(), ==, 2);
}

static node *from_nested_loops(long wanted)
{
    METRO_SCOPE;
    new_node(-1);
    for (long tens = 0; tens < 10; tens++) {
        METRO_SCOPE;
        new_node(-2);
        for (long ones = 0; ones < 10; ones++) {
            METRO_SCOPE;
            node *const made = new_node(10 * tens + ones);
            new_node(-3);
            if (made->value == wanted)
                metro_return(made);
        }
    }
    metro_return((node *)NULL);
}

static void return_from_loops(void)
{
    START(.stress = true);
    {
        METRO_SCOPE;
        const node *const found = from_nested_loops(42);
        CHECK(!from_nested_loops(100));
        churn();
        CHECK_CMP(live_objects(), ==, 1);
        CHECK_CMP(found->value, ==, 42);
    }
    CHECK_CMP(live_objects(), ==, 0);
}

/* NOLINTNEXTLINE(misc-no-recursion): scopes across calls are what is tested */
static node *from_depth(int depth)
{
    METRO_SCOPE;
    node *const mine = new_node(depth);
    metro_return(depth ? from_depth(depth - 1) : mine);
}

static node *with_no_scope(void)
{
    metro_return(from_depth(5000));
}

static void return_through_calls(void)
{
    START(.stress = true);
    METRO_SCOPE;
    const node *const deepest = with_no_scope();
    churn();
    CHECK_CMP(live_objects(), ==, 1);
    CHECK_CMP(deepest->value, ==, 0);
}

static node *borrow_in_scope(void)
{
    METRO_SCOPE;
    new_node(-1);
    METRO_BORROW;
    metro_return(metro_peek(list));
}

static node *scope_in_borrow(void)
{
    METRO_BORROW;
    METRO_SCOPE;
    metro_return(metro_peek(metro_peek(list)->next));
}

static node *borrow_alone(void)
{
    METRO_BORROW;
    metro_return(metro_peek(metro_peek(metro_peek(list)->next)->next));
}

static void return_from_borrow(void)
{
    start_with_list(3);
    METRO_SCOPE;
    node *const found[] = {borrow_alone(), scope_in_borrow(), borrow_in_scope()};
    for (size_t i = 0; i < COUNT_OF(found); i++)
        metro_set(found[i]->next, NULL);
    CHECK(metro_root_remove(&list) == 0);
    churn();
    CHECK_CMP(live_objects(), ==, 3);
    for (size_t i = 0; i < COUNT_OF(found); i++)
        CHECK(found[i] && found[i]->value == (long)i + 1);
}

static void peek_and_hold(void)
{
    start_with_list(100);
    METRO_SCOPE;
    const node *last = NULL;
    long sum = 0;
    {
        METRO_BORROW;
        for (const node *it = metro_peek(list); it; it = metro_peek(it->next)) {
            METRO_BORROW;
            sum += it->value;
            last = it;
        }
        last = metro_hold(last);
    }
    CHECK(metro_root_remove(&list) == 0);
    churn();
    CHECK_CMP(sum, ==, 5050);
    CHECK_CMP(live_objects(), ==, 1);
    CHECK(last && last->value == 1);
}

static void collect_in_borrow(void)
{
    METRO_BORROW;
    metro_collect();
}

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    tap_case("a scope holds to its closing brace", closing_brace);
    tap_case("continue, break and goto close scopes and borrows", jumps);
    tap_case("outside any scope, a pointer is held until the thread exits", outside_any_scope);
    tap_case("metro_get holds", get_holds);
    tap_case("metro_keep keeps several, in the current scope only", keep_several);
    tap_case("metro_keep loops in constant space", keep_in_constant_space);
    tap_case("metro_return from nested scopes and loops", return_from_loops);
    tap_case("metro_return through thousands of calls", return_through_calls);
    tap_case("metro_return of a peeked pointer", return_from_borrow);
    tap_case("metro_peek does not hold, and metro_hold does", peek_and_hold);
    tap_case_aborts("metro_collect in a borrow aborts, and does not hang", collect_in_borrow,
                    "METRO_BORROW");
    return tap_end();
}
