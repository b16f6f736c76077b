/* Macros evaluate each argument once, nest, and give the right type. */
#include "api/common.h"

typedef struct point {
    int x;
    int y;
} point;

METRO_VALUE_ARRAY(sizes, size_t);
METRO_VALUE_ARRAY(points, point);
METRO_HANDLE_ARRAY(nodes, node);
METRO_HANDLE_ARRAY(tables, nodes);

/* Arguments are evaluated in no set order, so the count goes through a call. */
static int evaluations;

static void count_evaluation(void)
{
    evaluations++;
}

#define COUNTED(e) (count_evaluation(), (e))
#define CHECK_EVALUATES(count, e)          \
    do {                                   \
        evaluations = 0;                   \
        (void)(e);                         \
        CHECK_CMP(evaluations, ==, count); \
    } while (0)

#define HAS_TYPE(e, T) _Generic((e), T : true, default : false)

static node *returned(node *object)
{
    METRO_SCOPE;
    metro_return(COUNTED(object));
}

static node *returned_from_borrow(node *object)
{
    METRO_SCOPE;
    METRO_BORROW;
    metro_return(COUNTED(object));
}

static void handles_once(void)
{
    METRO_SCOPE;
    node *const a = new_node(1);
    node *const b = new_node(2);
    CHECK_EVALUATES(2, metro_set(COUNTED(a)->next, COUNTED(b)));
    CHECK_EVALUATES(1, metro_get(COUNTED(a)->next));
    CHECK_EVALUATES(1, metro_hold(COUNTED(a)));
    CHECK_EVALUATES(2, metro_keep(COUNTED(a), COUNTED(b)));
    CHECK_EVALUATES(1, metro_keep(COUNTED(a)));
    CHECK_EVALUATES(1, returned(a));
    CHECK_EVALUATES(1, returned_from_borrow(a));
    CHECK_EVALUATES(1, metro_new_flex(blob, data, COUNTED(8)));

    static node_handle root;
    CHECK_EVALUATES(1, metro_root_add(COUNTED(&root)));
    CHECK_EVALUATES(1, metro_root_remove(COUNTED(&root)));

    METRO_BORROW;
    CHECK_EVALUATES(1, metro_peek(COUNTED(a)->next));
}

static void arrays_once(void)
{
    sizes *const values = metro_new_array(sizes, 4);
    nodes *const handles = metro_new_array(nodes, 4);
    size_t count;
    CHECK_EVALUATES(1, metro_new_array(sizes, COUNTED(4)));
    CHECK_EVALUATES(1, metro_array_length(COUNTED(values)));
    CHECK_EVALUATES(3, metro_array_store(COUNTED(values), COUNTED(1), COUNTED(2)));
    CHECK_EVALUATES(2, metro_array_load(COUNTED(values), COUNTED(1)));
    CHECK_EVALUATES(3, metro_array_set(COUNTED(handles), COUNTED(1), COUNTED(new_node(1))));
    CHECK_EVALUATES(2, metro_array_get(COUNTED(handles), COUNTED(1)));
    CHECK_EVALUATES(3, metro_array_chunk(COUNTED(values), COUNTED(1), COUNTED(&count)));
}

static void handles_nest(void)
{
    START(.stress = true);
    METRO_SCOPE;
    node *const a = new_node(1);
    metro_set(a->next, metro_new(node));
    metro_set(metro_get(a->next)->next, metro_hold(new_node(3)));
    metro_set(metro_get(metro_get(a->next)->next)->next, metro_keep(a, metro_get(a->next)));
    const node *const same = metro_keep(metro_keep(metro_hold(a)));
    churn();
    CHECK(metro_get(metro_get(metro_get(same->next)->next)->next) == a);
    METRO_BORROW;
    CHECK_CMP(metro_hold(metro_peek(metro_peek(a->next)->next))->value, ==, 3);
}

static void arrays_nest(void)
{
    sizes *const v = metro_new_array(sizes, 3);
    metro_array_store(v, 0, 2);
    metro_array_store(v, metro_array_load(v, 0), metro_array_load(v, 0) - 1);
    metro_array_store(v, 1, (metro_array_store(v, 0, 0), 7));
    CHECK_CMP(metro_array_load(v, metro_array_load(v, 2)), ==, 7);
    CHECK_CMP(metro_array_load(v, 1) - metro_array_load(v, 2) + metro_array_load(v, 0), ==, 6);

    tables *const t = metro_new_array(tables, metro_array_length(v));
    metro_array_set(t, 2, metro_new_array(nodes, metro_array_load(v, 1)));
    metro_array_set(metro_array_get(t, 2), 6, new_node(5));
    CHECK_CMP(metro_array_get(metro_array_get(t, 2), 6)->value, ==, 5);
}

static void literal_with_commas(void)
{
    points *const all = metro_new_array(points, 1);
    metro_array_store(all, 0, (point){3, 4});
    CHECK(metro_array_load(all, 0).x == 3 && metro_array_load(all, 0).y == 4);

    nodes *const handles = metro_new_array(nodes, 1);
    const int y = metro_array_load(all, 0).y;
    metro_array_set(handles, 0, new_node((point){0, y}.y));
    CHECK_CMP(metro_array_get(handles, 0)->value, ==, 4);
}

static void result_types(void)
{
    node *const n = new_node(1);
    blob *const b = metro_new_flex(blob, data, 1);
    points *const values = metro_new_array(points, 1);
    nodes *const handles = metro_new_array(nodes, 1);
    CHECK(n && b && values && handles);
    CHECK(HAS_TYPE(metro_new(node), node *));
    CHECK(HAS_TYPE(metro_new_flex(blob, data, 1), blob *));
    CHECK(HAS_TYPE(metro_get(n->next), node *));
    CHECK(HAS_TYPE(metro_peek(n->next), node *));
    CHECK(HAS_TYPE(metro_hold((const node *)n), const node *));
    CHECK(HAS_TYPE(metro_keep(b, n), blob *));
    CHECK(HAS_TYPE(metro_keep(b->data), unsigned char *));
    CHECK(HAS_TYPE(metro_new_array(points, 1), points *));
    CHECK(HAS_TYPE(metro_array_load(values, 0), point));
    CHECK(HAS_TYPE(metro_array_get(handles, 0), node *));
    CHECK(HAS_TYPE(metro_array_chunk(values, 0, NULL), point *));
}

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    tap_case("handle and scope macros evaluate each argument once", handles_once);
    tap_case("array macros evaluate each argument once", arrays_once);
    tap_case("handle and scope macros nest", handles_nest);
    tap_case("array macros nest", arrays_nest);
    tap_case("an argument may have a compound literal", literal_with_commas);
    tap_case("results have the type of the argument", result_types);
    return tap_end();
}
