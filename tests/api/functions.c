/* The exported functions, used as another language would: with no macro of metro.h. */
#include "api/common.h"

#include <setjmp.h>

typedef struct cell {
    long value;
    metro_handle next;
} cell;

static const metro_field next_field = {.offset = offsetof(cell, next), .count = 1};
static const metro_type cell_type = {"cell", sizeof(cell), _Alignof(cell), 1, &next_field, 0};

static metro_handle root;
static jmp_buf escape;

static cell *new_cell(long value, const cell *next)
{
    const metro_scope scope = metro_scope_open();
    CHECK(metro_alloc(&cell_type));
    cell *const made = metro_alloc(&cell_type);
    CHECK(made);
    made->value = value;
    metro_handle_set(&made->next, next);
    return metro_scope_return(scope, made);
}

static void list_by_hand(void)
{
    START(.stress = true);
    CHECK((metro_root_add)(&root) == 0);
    for (long i = 1; i <= 100; i++) {
        const metro_scope scope = metro_scope_open();
        metro_handle_set(&root, new_cell(i, metro_handle_get(&root)));
        metro_scope_close(scope);
    }
    churn();
    CHECK_CMP(live_objects(), ==, 101);

    const metro_scope scope = metro_scope_open();
    long expected = 100;
    const cell *last = NULL;
    metro_borrow_begin();
    for (const cell *it = metro_handle_peek(&root); it; it = metro_handle_peek(&it->next)) {
        CHECK_CMP(it->value, ==, expected--);
        last = it;
    }
    CHECK(last && metro_scope_hold(last) == last);
    metro_borrow_end();
    CHECK((metro_root_remove)(&root) == 0);
    CHECK_CMP(live_objects(), ==, 1);
    CHECK_CMP(last->value, ==, 1);
    metro_scope_close(scope);
    CHECK_CMP(live_objects(), ==, 0);
}

static void keep_and_return(void)
{
    const metro_scope outer = metro_scope_open();
    const void *const cells[] = {new_cell(1, NULL), new_cell(2, NULL), new_cell(3, NULL)};
    CHECK_CMP(live_objects(), ==, 3);
    CHECK(metro_scope_keep(cells + 1, 2) == cells[1]);
    CHECK_CMP(live_objects(), ==, 2);

    const metro_scope inner = metro_scope_open();
    new_cell(4, NULL);
    CHECK(!metro_scope_return(inner, NULL));
    CHECK_CMP(live_objects(), ==, 2);
    CHECK(!metro_scope_keep(NULL, 0));
    CHECK_CMP(live_objects(), ==, 0);
    metro_scope_close(outer);
}

static void flexible_by_hand(void)
{
    static const metro_field tail = {offsetof(cell, next), METRO_FLEXIBLE, NULL};
    static const metro_type type = {"cells", offsetof(cell, next), _Alignof(cell), 1, &tail, 0};
    START(.stress = true);
    char *const object = metro_alloc_flex(&type, tail.offset, sizeof(metro_handle), 50);
    CHECK(object);
    metro_handle *const last = (metro_handle *)(object + tail.offset) + 49;
    const metro_scope scope = metro_scope_open();
    metro_handle_set(last, new_cell(7, NULL));
    metro_scope_close(scope);
    churn();
    CHECK_CMP(((cell *)metro_handle_get(last))->value, ==, 7);
}

static void bad_types(void)
{
    static const metro_type types[] = {{.name = "zero", .size = 8},
                                       {.name = "three", .size = 9, .alignment = 3}};
    CHECK_FAILS(metro_alloc(NULL), NULL, EINVAL);
    for (size_t i = 0; i < COUNT_OF(types); i++) {
        CHECK_FAILS(metro_alloc(&types[i]), NULL, EINVAL);
        CHECK_FAILS(metro_alloc_flex(&types[i], 8, 1, 1), NULL, EINVAL);
    }
}

static _Noreturn void jump_from_depth(void)
{
    METRO_SCOPE;
    new_node(1);
    metro_scope_open();
    new_node(2);
    METRO_BORROW;
    metro_borrow_begin();
    longjmp(escape, 1);
}

static void catch_jump(void)
{
    const metro_scope scope = metro_scope_open();
    if (!setjmp(escape))
        jump_from_depth();
    metro_scope_close(scope);
}

/* metro_collect would abort if a borrow were still open. */
static void longjmp_out(void)
{
    START(.stress = true);
    new_node(-1);
    METRO_SCOPE;
    const node *const held = new_node(3);
    for (int i = 0; i < 100000; i++)
        catch_jump();
    CHECK_CMP(live_objects(), ==, 2);
    CHECK_CMP(held->value, ==, 3);

    /* The scope of this function is the current one again. */
    CHECK(!metro_scope_keep(NULL, 0));
    CHECK_CMP(live_objects(), ==, 1);
}

static void longjmp_then_return(void)
{
    START(.stress = true);
    const metro_scope scope = metro_scope_open();
    const node *const result = new_node(3);
    if (!setjmp(escape))
        jump_from_depth();
    CHECK(metro_scope_return(scope, result) == result);
    churn();
    CHECK_CMP(live_objects(), ==, 1);
    CHECK_CMP(result->value, ==, 3);
}

/* metro_borrow_end would abort if the borrow had gone with the scope. */
static void outer_borrow_survives(void)
{
    metro_borrow_begin();
    const metro_scope scope = metro_scope_open();
    metro_borrow_begin();
    metro_scope_close(scope);
    metro_borrow_end();
    CHECK_CMP(live_objects(), ==, 0);
}

static void end_without_begin(void)
{
    metro_borrow_end();
}

static void close_out_of_order(void)
{
    const metro_scope outer = metro_scope_open();
    new_node(1);
    const metro_scope inner = metro_scope_open();
    metro_scope_close(outer);
    metro_scope_close(inner);
}

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    tap_case("a list, with a type made by hand", list_by_hand);
    tap_case("metro_scope_keep and metro_scope_return", keep_and_return);
    tap_case("a flexible type made by hand", flexible_by_hand);
    tap_case_says("a bad type gives EINVAL", bad_types, "alignment");
    tap_case("metro_scope_close ends what a longjmp left open", longjmp_out);
    tap_case("metro_scope_return ends what a longjmp left open", longjmp_then_return);
    tap_case("closing a scope leaves the borrow around it", outer_borrow_survives);
    tap_case_aborts("ending a borrow that never began", end_without_begin, "no borrow");
    tap_case_aborts("closing a scope that is not open", close_out_of_order, "not open");
    return tap_end();
}
