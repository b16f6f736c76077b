/* Every macro of metro.h from C++, and what only C++ can do to a scope. */
#include "languages/shared.h"

#include <sched.h>

#define CHECK_TYPE(e, ...) static_assert(std::is_same<decltype(e), __VA_ARGS__>::value, #e)

namespace geometry
{
struct pair {
    item_handle sides[2];
};
METRO_TYPE(pair, sides);

struct bare {
    long value;
};
} // namespace geometry
METRO_TYPE(geometry::bare);

namespace
{

void start()
{
    metro_config config = {};
    config.stress = true;
    config.collector_cpu = METRO_CPU(sched_getcpu());
    CHECK(metro_init(&config) == 0);
}

void shared_layout()
{
    start();
    CHECK(metro_type_equal(metro_type_of(record), record_type_in_c()));
    CHECK(metro_type_of(record)->fields[1].count == 6);
    CHECK(metro_type_of(record)->fields[4].count == METRO_FLEXIBLE);

    record *const object = metro_new_flex(record, rest, 5);
    CHECK(static_cast<char *>(metro_new_bytes(3))[2] == 0);
    items *const array = metro_new_array(items, 2);
    {
        METRO_SCOPE;
        metro_set(object->grid[1][2], new_item(1));
        metro_set(object->rest[4], new_item(20));
        metro_set(object->inner.anything, metro_from_int(300));
        metro_set(object->constant, object);
        metro_array_set(array, 1, new_item(4000));
    }
    survivors();
    CHECK(sum_in_c(object, array) == 4321);
    CHECK(metro_flex_length(object, rest) == 5);
    CHECK(metro_cast(item, metro_array_get(array, 1))->value == 4000);
    CHECK(!metro_cast(item, object));
    CHECK_TYPE(metro_get(object->constant), const record *);
}

void handles()
{
    start();
    METRO_SCOPE;
    item *const a = new_item(1);
    item *const b = new_item(2);
    CHECK(!metro_exchange(a->next, b) && metro_get(a->next) == b);
    CHECK(!metro_compare_and_swap(a->next, nullptr, a) && metro_compare_and_swap(a->next, b, a));
    metro_copy(item, b, a);
    CHECK(b->value == 1 && metro_get(b->next) == a);
    const item *const twin = metro_clone(b);
    CHECK(twin != b && metro_get(twin->next) == a);
    metro_set(a->next, nullptr);
    CHECK(!metro_get(a->next));

    record *const object = metro_new(record);
    metro_set(object->grid[0][0], b);
    metro_copy_handles(object->grid[1], object->grid[0], 3);
    metro_set(object->inner.anything, metro_from_int(METRO_INT_MIN));
    CHECK(metro_is_int(metro_get(object->inner.anything)));
    CHECK(metro_to_int(metro_get(object->inner.anything)) == -METRO_INT_MAX - 1);
    CHECK(metro_weak_set(object->watched, a) == 0 && metro_weak_get(object->watched) == a);
    {
        METRO_BORROW;
        CHECK(metro_hold(metro_peek(metro_peek(object->grid[1][0])->next)) == a);
    }
    metro_set(b->next, nullptr);
    CHECK(metro_keep(object, b) == object);
    survivors();
    CHECK(!metro_weak_get(object->watched) && metro_weak_is_null(object->watched));
}

template <class T> T *make()
{
    METRO_SCOPE;
    metro_new(T);
    metro_return(metro_new(T));
}

void roots_and_namespaces()
{
    start();
    static METRO_HANDLE(geometry::bare) root;
    item_handle several[2] = {};
    geometry::pair whole = {};
    CHECK(metro_root_add(&root) == 0 && metro_root_add_array(several, 2) == 0);
    CHECK(metro_root_add_struct(geometry::pair, &whole) == 0);
    {
        METRO_SCOPE;
        metro_set(root, make<geometry::bare>());
        metro_set(several[1], make<item>());
        metro_set(whole.sides[1], new_item(7));
    }
    CHECK(survivors() == 5 + 3);
    CHECK(metro_root_remove(&root) == 0 && metro_root_remove_array(several, 2) == 0);
    CHECK(metro_root_remove_struct(geometry::pair, &whole) == 0);
    CHECK(survivors() == 0);
}

void arrays()
{
    points *const all = metro_new_array(points, 1000);
    metro_array_store(all, 1, point{3, 4});
    metro_array_copy(all, 998, all, 0, 2);
    CHECK(metro_array_length(all) == 1000 && metro_array_load(all, 999).y == 4);
    size_t count = 0;
    CHECK(metro_array_chunk(all, 999, &count)->x == 3 && count == 1);
    CHECK(metro_cast_array(points, all) == all && !metro_cast_array(items, all));
    CHECK_TYPE(metro_array_chunk(metro_new_array(items, 1), 0, &count), item_handle *);
}

void locals()
{
    start();
    METRO_SCOPE;
    METRO_LOCAL(item, head, nullptr);
    for (long i = 1; i <= 10; i++)
        metro_aim(head, new_item(new_item(i)->value));
    CHECK(!metro_keep(nullptr));
    CHECK(survivors() == 1 && head->value == 10);
}

/* It runs between the closing of one scope and the next, and has no scope of its own. */
struct meddler {
    ~meddler()
    {
        metro_keep(make<item>());
        survivors();
    }
};

item *from_depth(long value)
{
    METRO_SCOPE;
    const meddler outer;
    METRO_LOCAL(item, local, new_item(0));
    {
        METRO_SCOPE;
        const meddler inner;
        metro_set(local->next, new_item(value));
        METRO_BORROW;
        if (!value)
            metro_return(nullptr);
        metro_return(metro_peek(local->next));
    }
}

void returning()
{
    start();
    METRO_SCOPE;
    const item *const result = from_depth(5);
    CHECK(!from_depth(0));
    CHECK(survivors() == 1 && result->value == 5);
    metro_keep(nullptr);
    CHECK(survivors() == 0);
}

void lambdas()
{
    start();
    {
        METRO_SCOPE;
        const long base = 10;
        item *(*const captureless)(long) = [](long value) -> item * {
            METRO_SCOPE;
            const auto nested = [&]() -> item * {
                METRO_SCOPE;
                new_item(0);
                metro_return(new_item(value));
            };
            metro_return(new_item(nested()->value));
        };
        const auto scopeless = [&]() -> item * { metro_return(new_item(base)); };
        const item *const a = captureless(1);
        const item *const b = scopeless();
        CHECK(survivors() == 2 && a->value + b->value == 11);
    }
    CHECK(survivors() == 0);
}

void throw_from_depth()
{
    METRO_SCOPE;
    METRO_BORROW;
    {
        METRO_SCOPE;
        METRO_BORROW;
        throw 1;
    }
}

/* What was held before `body` threw is still held, by the same scope, and nothing else is. */
void check_unwinds(void (*body)())
{
    start();
    new_item(0);
    METRO_SCOPE;
    const item *const held = new_item(3);
    int caught = 0;
    for (int i = 0; i < 100; i++) {
        try {
            body();
        } catch (int one) {
            caught += one;
        }
    }
    CHECK(caught == 100 && survivors() == 2 && held->value == 3);
    metro_keep(nullptr);
    CHECK(survivors() == 1);
}

void exceptions()
{
    check_unwinds([] {
        METRO_SCOPE;
        new_item(1);
        throw_from_depth();
    });
}

void exceptions_through_c()
{
    check_unwinds([] {
        METRO_SCOPE;
        call_from_c(throw_from_depth);
    });
}

void exceptions_through_c_that_unwinds()
{
#ifndef C_HAS_EXCEPTIONS
    tap_skip("this build of the C file has no -fexceptions");
#endif
    check_unwinds([] { call_from_c(throw_from_depth); });
}

void exception_from_finalizer()
{
    start();
    for (int i = 0; i < 2; i++) {
        METRO_SCOPE;
        CHECK(metro_finalizer_add(
            new_item(i), [](void *, void *) { throw 1; }, nullptr));
    }
    survivors();
    int caught = 0;
    for (int i = 0; i < 3; i++) {
        try {
            METRO_SCOPE;
            CHECK(metro_finalizers_run(10) == 0);
        } catch (int one) {
            caught += one;
        }
    }
    CHECK(caught == 2);
}

} // namespace

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    tap_case("C reads what C++ wrote, by one definition", shared_layout);
    tap_case("handles", handles);
    tap_case("roots, namespaces and templates", roots_and_namespaces);
    tap_case("arrays", arrays);
    tap_case("locals", locals);
    tap_case("metro_return, past destructors that collect", returning);
    tap_case("a lambda's scopes are its own", lambdas);
    tap_case("an exception ends scopes and borrows", exceptions);
    tap_case("a scope ends those that an exception skipped in C", exceptions_through_c);
    tap_case("C with -fexceptions ends its own", exceptions_through_c_that_unwinds);
    tap_case("an exception from a finalizer leaves the rest queued", exception_from_finalizer);
    return tap_end();
}
