/* The collector follows every field that METRO_TYPE names, and nothing else. */
#include "api/types.h"

_Static_assert(sizeof(node_handle) == sizeof(void *), "a handle is one word");

typedef struct plain {
    node *pointer;
    uintptr_t number;
} plain;
METRO_TYPE(plain);

#define EIGHT(p) p##0, p##1, p##2, p##3, p##4, p##5, p##6, p##7
#define SIXTY_FOUR(p)                                                                          \
    EIGHT(p##0), EIGHT(p##1), EIGHT(p##2), EIGHT(p##3), EIGHT(p##4), EIGHT(p##5), EIGHT(p##6), \
        EIGHT(p##7)
typedef struct wide {
    node_handle SIXTY_FOUR(h);
} wide;
METRO_TYPE(wide, SIXTY_FOUR(h));

typedef struct nested {
    char tag;
    struct {
        long number;
        node_handle one;
        struct {
            node_handle two[2];
        } deeper;
    } inner;
    pair twins[2];
    struct {
        node_handle anonymous;
    };
} nested;
/* Not in the order of their offsets. */
METRO_TYPE(nested, anonymous, inner.deeper.two, inner.one, twins[1].left, twins[0].right);

typedef struct grid {
    node *before;
    node_handle cells[3][5];
    node *after;
    node_handle single[1];
} grid;
METRO_TYPE(grid, cells, single);

typedef struct anything {
    METRO_HANDLE(void) untyped;
    METRO_HANDLE(const node) constant;
} anything;
METRO_TYPE(anything, untyped, constant);

/* The handles are all in one held object, which is all that is live so far. */
static void check_traced(node_handle *const *handles, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        METRO_SCOPE;
        CHECK(!metro_get(*handles[i]));
        metro_set(*handles[i], new_node((long)i));
    }
    churn();
    CHECK_CMP(live_objects(), ==, 1 + count);
    for (size_t i = 0; i < count; i++)
        CHECK_CMP(metro_get(*handles[i])->value, ==, i);
}

static void no_fields(void)
{
    plain *const object = metro_new(plain);
    {
        METRO_SCOPE;
        object->pointer = new_node(1);
        object->number = (uintptr_t)new_node(2);
    }
    CHECK_CMP(metro_type_of(plain)->field_count, ==, 0);
    CHECK_CMP(live_objects(), ==, 1);
}

static void most_fields(void)
{
    START(.stress = true);
    wide *const object = metro_new(wide);
    node_handle *const handles[] = {SIXTY_FOUR(&object->h)};
    CHECK_CMP(metro_type_of(wide)->field_count, ==, 64);
    check_traced(handles, COUNT_OF(handles));
}

static void nested_members(void)
{
    START(.stress = true);
    nested *const object = metro_new(nested);
    node_handle *const handles[] = {&object->inner.one,           &object->inner.deeper.two[0],
                                    &object->inner.deeper.two[1], &object->twins[0].right,
                                    &object->twins[1].left,       &object->anonymous};
    check_traced(handles, COUNT_OF(handles));
}

static void two_dimensions(void)
{
    START(.stress = true);
    grid *const object = metro_new(grid);
    {
        METRO_SCOPE;
        object->before = new_node(-1);
        object->after = new_node(-2);
    }
    node_handle *handles[16] = {[15] = &object->single[0]};
    for (size_t i = 0; i < 15; i++)
        handles[i] = &object->cells[i / 5][i % 5];
    check_traced(handles, COUNT_OF(handles));
}

static void void_and_const(void)
{
    START(.stress = true);
    anything *const object = metro_new(anything);
    {
        METRO_SCOPE;
        metro_set(object->untyped, new_node(1));
        metro_set(object->constant, new_node(2));
    }
    churn();
    CHECK_CMP(((node *)metro_get(object->untyped))->value, ==, 1);
    CHECK_CMP(metro_get(object->constant)->value, ==, 2);
    CHECK(_Generic(metro_get(object->constant), const node * : true, default : false));
}

static void two_translation_units(void)
{
    START(.stress = true);
    pairs *const all = metro_new_array(pairs, 2);
    set_pair_elsewhere(all, 0, 0, 1);
    {
        METRO_SCOPE;
        pair *const made = metro_new(pair);
        metro_set(made->left, new_node(2));
        metro_set(made->right, new_node(3));
        metro_array_set(all, 1, made);
    }
    churn();
    for (size_t i = 0; i < 2; i++) {
        CHECK_CMP(metro_get(metro_array_get(all, i)->left)->value, ==, 2 * i);
        CHECK_CMP(metro_get(metro_array_get(all, i)->right)->value, ==, 2 * i + 1);
    }
}

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    tap_case("a type with no fields keeps nothing alive", no_fields);
    tap_case("64 fields", most_fields);
    tap_case("nested members", nested_members);
    tap_case("a 2-D array, and not its neighbours", two_dimensions);
    tap_case("handles to void and to const", void_and_const);
    tap_case("a type in a header, in two translation units", two_translation_units);
    return tap_end();
}
