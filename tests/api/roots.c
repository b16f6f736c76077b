/* Adding and removing roots, rightly and wrongly. */
#include "api/common.h"

#include <sys/mman.h>

static node_handle root;

static void add_and_remove(void)
{
    START(.stress = true);
    for (size_t length = 1; length <= 3; length++) {
        CHECK(metro_root_add(&root) == 0);
        CHECK(!metro_get(root));
        build_list(&root, length);
        churn();
        check_list(&root, length);
        CHECK_CMP(stats().roots, ==, 1);
        CHECK(metro_root_remove(&root) == 0);
        CHECK(is_zero(&root, sizeof root));
        CHECK_CMP(stats().roots, ==, 0);
        CHECK_CMP(live_objects(), ==, 0);
    }
}

static void set_before_adding(void)
{
    START(.stress = true);
    node_handle local = {0};
    {
        METRO_SCOPE;
        metro_set(local, new_node(1));
        churn();
        CHECK(metro_root_add(&local) == 0);
    }
    churn();
    check_list(&local, 1);
    CHECK(metro_root_remove(&local) == 0);
}

static void add_twice(void)
{
    CHECK(metro_root_add(&root) == 0);
    build_list(&root, 3);
    CHECK_FAILS(metro_root_add(&root), -1, EEXIST);
    CHECK_CMP(stats().roots, ==, 1);
    check_list(&root, 3);
}

static void remove_what_is_no_root(void)
{
    CHECK_FAILS(metro_root_remove(&root), -1, ENOENT);
    CHECK_FAILS(metro_root_remove(NULL), -1, ENOENT);
    CHECK(metro_root_add(&root) == 0 && metro_root_remove(&root) == 0);
    CHECK_FAILS(metro_root_remove(&root), -1, ENOENT);

    node *const object = new_node(2);
    build_list(&object->next, 1);
    CHECK_FAILS(metro_root_remove(&object->next), -1, ENOENT);
    check_list(&object->next, 1);
    CHECK_CMP(stats().roots, ==, 0);
}

static void add_bad_address(void)
{
    static uint64_t words[2];
    CHECK_FAILS(metro_root_add(NULL), -1, EINVAL);
    CHECK_FAILS(metro_root_add((void *)((char *)words + 1)), -1, EINVAL);
}

static void add_field(void)
{
    node *const object = new_node(1);
    CHECK_FAILS(metro_root_add(&object->next), -1, EINVAL);
    CHECK_CMP(stats().roots, ==, 0);
    CHECK_CMP(live_objects(), ==, 1);
}

static void add_uninitialized(void)
{
    uintptr_t words[] = {1, (uintptr_t)&root, UINT64_C(0x3a3a3a3a3a3a3a3a)};
    for (size_t i = 0; i < COUNT_OF(words); i++)
        CHECK_FAILS(metro_root_add((void *)&words[i]), -1, EINVAL);
    CHECK_CMP(stats().roots, ==, 0);
}

static void add_to_full_heap(void)
{
    static node_handle roots[100000];
    START(.heap_limit = MIB);
    size_t added = 0;
    while (added < COUNT_OF(roots) && metro_root_add(&roots[added]) == 0)
        added++;
    CHECK(added < COUNT_OF(roots) && errno == ENOMEM);
    CHECK_CMP(stats().roots, ==, added);
    CHECK(metro_root_remove(&roots[0]) == 0);
    CHECK(metro_root_add(&roots[added]) == 0);
}

/* A touch by the collector after the munmap is a crash. */
static void map_use_unmap(size_t index)
{
    enum {
        COUNT = 64
    };
    while (stats().cycles < 100) {
        node_handle *const roots = mmap(NULL, COUNT * sizeof *roots, PROT_READ | PROT_WRITE,
                                        MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        CHECK(roots != MAP_FAILED);
        for (size_t i = 0; i < COUNT; i++) {
            CHECK(metro_root_add(&roots[i]) == 0);
            build_list(&roots[i], 1 + index);
        }
        for (size_t i = 0; i < COUNT; i++) {
            check_list(&roots[i], 1 + index);
            CHECK(metro_root_remove(&roots[i]) == 0);
        }
        CHECK(munmap(roots, COUNT * sizeof *roots) == 0);
    }
}

static void unmapped_after_removal(void)
{
    START(.heap_limit = 2 * MIB, .stress = true);
    run_threads(2, map_use_unmap);
    CHECK_CMP(stats().roots, ==, 0);
    CHECK_CMP(live_objects(), ==, 0);
}

static void across_shutdown(void)
{
    static node_handle newer;
    CHECK(metro_root_add(&root) == 0);
    build_list(&root, 5);
    metro_shutdown();
    CHECK(!metro_get(root));

    /* The new heap's first root must not be taken for the old one's. */
    START(.stress = true);
    CHECK(metro_root_add(&newer) == 0);
    build_list(&newer, 7);
    CHECK(!metro_get(root));
    {
        METRO_BORROW;
        CHECK(!metro_peek(root));
    }
    CHECK_FAILS(metro_root_remove(&root), -1, ENOENT);
    CHECK_CMP(stats().roots, ==, 1);

    CHECK(metro_root_add(&root) == 0);
    CHECK(!metro_get(root));
    build_list(&root, 2);
    churn();
    check_list(&root, 2);
    check_list(&newer, 7);
}

static void set_between_heaps(void)
{
    CHECK(metro_root_add(&root) == 0);
    build_list(&root, 5);
    metro_shutdown();
    {
        METRO_SCOPE;
        metro_set(root, new_node(1));
        CHECK(metro_root_add(&root) == 0);
    }
    CHECK_CMP(live_objects(), ==, 2);
    check_list(&root, 1);
}

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    tap_case("a root keeps its object until it is removed", add_and_remove);
    tap_case("a handle may be set before it is added", set_before_adding);
    tap_case_says("adding twice gives EEXIST", add_twice, "is a root already");
    tap_case_says("removing what is no root gives ENOENT", remove_what_is_no_root, "is not a root");
    tap_case_says("a bad address gives EINVAL", add_bad_address, "not the address of a handle");
    tap_case_says("a field of an object gives EINVAL", add_field, "METRO_TYPE");
    tap_case_says("an uninitialized handle gives EINVAL", add_uninitialized, "zero it first");
    tap_case("a full heap gives ENOMEM until a root is removed", add_to_full_heap);
    tap_case("a root's memory is unmapped right after removal", unmapped_after_removal);
    tap_case("shutdown makes a root a null handle that is no root", across_shutdown);
    tap_case("a root of an earlier heap may be set, then added", set_between_heaps);
    return tap_end();
}
