/* Millions of held pointers, roots and nodes, and a thousand threads. */
#include "api/common.h"

#include <stdlib.h>

static node_handle list;

static void many_held(void)
{
    const size_t count = SCALED(16 << 20, 1 << 20);
    const size_t distinct = count / 16;
    {
        METRO_SCOPE;
        node *const first = new_node(-1);
        node *last = first;
        for (size_t i = 1; i < count; i++)
            last = i % 16 ? metro_hold(last) : new_node((long)i);
        CHECK_CMP(live_objects(), ==, distinct);
        CHECK(first->value == -1 && last->value == (long)count - 16);
    }
    CHECK_CMP(live_objects(), ==, 0);
}

static void loop_with_no_scope(void)
{
    node *const only = new_node(1);
    metro_set(only->next, only);
    /* An abort that comes too early loses its message, and so fails the case. */
    begin_capture();
    for (size_t held = 1; held < METRO_MAX_HELD; held++)
        (void)metro_get(only->next);
    end_capture();
    (void)metro_get(only->next);
}

static void many_roots(void)
{
    const size_t count = SCALED(1000000, 100000);
    node_handle *const roots = calloc(count, sizeof *roots);
    CHECK(roots);
    for (size_t i = 0; i < count; i++) {
        METRO_SCOPE;
        CHECK(metro_root_add(&roots[i]) == 0);
        metro_set(roots[i], new_node((long)i));
    }
    CHECK_CMP(stats().roots, ==, count);
    CHECK_CMP(live_objects(), ==, 2 * count);

    /* Neither the order of adding nor its reverse, either of which could hide a search. */
    for (size_t step = 0; step < count; step++) {
        METRO_SCOPE;
        const size_t i = step * 7919 % count;
        CHECK_CMP(metro_get(roots[i])->value, ==, i);
        CHECK(metro_root_remove(&roots[i]) == 0);
        if (step == count - count / 8)
            metro_collect();
    }
    free(roots);
    CHECK_CMP(stats().roots, ==, 0);
    CHECK_CMP(live_objects(), ==, 0);
}

static void long_list(void)
{
    const size_t length = SCALED(10000000, 500000);
    CHECK(metro_root_add(&list) == 0);
    build_list(&list, length);
    CHECK_CMP(live_objects(), ==, length + 1);
    check_list(&list, length);
    metro_set(list, NULL);
    CHECK_CMP(live_objects(), ==, 1);
}

#define AT_ONCE 10
static node_handle lists[AT_ONCE];

/* It leaves a page of several sizes partly used, and exits still holding. */
static void live_briefly(size_t index)
{
    for (size_t size = 16; size <= 2 * KIB; size *= 2)
        CHECK(metro_new_bytes(size));
    const node *const head = metro_get(lists[index]);
    node *const mine = new_node(head ? head->value + 1 : 1);
    metro_set(mine->next, head);
    metro_set(lists[index], mine);
}

static void many_threads(void)
{
    START(.heap_limit = 4 * MIB);
    for (size_t i = 0; i < AT_ONCE; i++)
        CHECK(metro_root_add(&lists[i]) == 0);
    for (size_t round = 0; round < 1000 / AT_ONCE; round++)
        run_threads(AT_ONCE, live_briefly);
    CHECK_CMP(stats().threads, ==, 1);
    CHECK_CMP(live_objects(), ==, AT_ONCE + 1000);
    for (size_t i = 0; i < AT_ONCE; i++)
        check_list(&lists[i], 1000 / AT_ONCE);
}

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    tap_case("16 million held pointers", many_held);
    tap_case_aborts("one past METRO_MAX_HELD names the likely cause", loop_with_no_scope,
                    "a loop with no scope");
    tap_case("a million roots", many_roots);
    tap_case("a list of ten million nodes", long_list);
    tap_case("a thousand short-lived threads in a small heap", many_threads);
    return tap_end();
}
