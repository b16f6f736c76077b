/* The census by type, and the path to an object. */
#include "check/common.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define STEPS(...) ((const char *const[]){__VA_ARGS__, NULL})

static tree_handle root;
static METRO_ANY any_root;

static void start(metro_config config)
{
    CHECK(metro_init(&config) == 0);
    CHECK(metro_root_add(&root) == 0 && metro_root_add(&any_root) == 0);
    metro_scope_open();
}

static uint64_t count_of(const char *name)
{
    metro_census *const census = metro_census_take();
    CHECK(census);
    uint64_t objects = 0;
    for (const metro_census_row *row = census->first; row && !objects; row = row->next)
        objects = strcmp(row->type->name, name) ? 0 : row->objects;
    free(census);
    return objects;
}

/* Each step is "type.field[index]", but the last, which is a type. The result is for origins. */
static metro_path check_path(const void *object, metro_origin origin, const char *const *steps)
{
    METRO_SCOPE;
    metro_path *const path = metro_path_find(object);
    CHECK(path);
    CHECK_CMP(path->origin, ==, origin);
    size_t length = 0;
    for (const metro_path_step *step = path->first; step; step = step->next, length++) {
        char text[128];
        snprintf(text, sizeof text, step->field ? "%s.%s[%zu]" : "%s", step->type->name,
                 step->field ? step->field->name : "", step->index);
        if (!steps[length] || strcmp(text, steps[length]) != 0)
            tap_fail("step %zu is %s", length, text);
        CHECK(metro_object_type(step->object) == step->type);
        CHECK(step->next || (size_t)((const char *)object - (char *)step->object) < sizeof(tree));
    }
    CHECK(!steps[length] && path->length == length);
    const metro_path copy = *path;
    free(path);
    return copy;
}

/* Makes `root` a list of that many, and returns the last. */
static tree *build_list(size_t length)
{
    METRO_SCOPE;
    METRO_LOCAL(tree, last, new_tree(0));
    metro_set(root, last);
    for (size_t i = 1; i < length; i++)
        metro_aim(last, ({
                      tree *const next = new_tree((long)i);
                      metro_set(last->left, next);
                      next;
                  }));
    metro_return(last);
}

static void counts_what_is_reachable(void)
{
    start((metro_config){.check = true});
    build_list(100);
    metro_set(any_root, (char *)metro_new_bytes(200000) + 9);
    metro_type same = *metro_type_of(tree);
    const metro_type *const namesake = metro_type_create("tree", 8, 8, NULL, 0);
    metro_keep(metro_alloc(&same), metro_alloc(namesake));
    {
        METRO_SCOPE;
        new_tree(-1);
    }
    metro_census *const census = metro_census_take();
    const metro_census_row *const row = census->first;
    CHECK(strcmp(row->type->name, "bytes") == 0 && row->objects == 1 && row->bytes >= 200000);
    CHECK(metro_type_equal(row->next->type, &same) && row->next->objects == 101);
    CHECK(row->next->next->type == namesake && !row->next->next->next);

    /* The collector counts each root too. */
    metro_collect();
    struct metro_stats stats;
    metro_stats(&stats, sizeof stats);
    CHECK_CMP(census->objects + 2, ==, stats.live_objects);
    CHECK_BETWEEN(stats.live_bytes - census->bytes, 1, 64);
    free(census);
    metro_shutdown();
}

static void shortest_path_from_a_root(void)
{
    start((metro_config){.check = true, .stress = true});
    tree *const last = build_list(50);
    metro_set(metro_get(metro_get(root)->left)->more[2], last);
    metro_set(last->extra, metro_get(root));
    metro_pin(last);
    const metro_path path =
        check_path(&last->value, METRO_ORIGIN_ROOT, STEPS("tree.left[0]", "tree.more[2]", "tree"));
    CHECK(path.root == &root && !path.thread && !path.fiber);

    forest *const trees = metro_new_array(forest, 70000);
    metro_set(any_root, trees);
    metro_array_set(trees, 66001, new_tree(1));
    check_path(metro_array_get(trees, 66001), METRO_ORIGIN_ROOT,
               STEPS("array.elements[66001]", "tree"));
}

static pthread_barrier_t barrier;
static pid_t holder_id;

static void *hold_for_a_while(void *object)
{
    METRO_SCOPE;
    metro_hold(object);
    holder_id = gettid();
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
    return NULL;
}

static void do_nothing(void *object, void *data)
{
    (void)object, (void)data;
}

static void every_origin(void)
{
    start((metro_config){.check = true});
    tree *const it = new_tree(1);
    check_path(it, METRO_ORIGIN_CALLER, STEPS("tree"));
    metro_set(new_tree(2)->left, it);
    check_path(it, METRO_ORIGIN_CALLER, STEPS("tree.left[0]", "tree"));

    metro_fiber *const fiber = metro_fiber_create(0);
    metro_fiber_switch(fiber);
    metro_hold(it);
    CHECK(check_path(it, METRO_ORIGIN_THREAD, STEPS("tree")).thread == gettid());
    CHECK(metro_fiber_switch(NULL) == fiber);
    CHECK(check_path(it, METRO_ORIGIN_FIBER, STEPS("tree")).fiber == fiber);

    pthread_barrier_init(&barrier, NULL, 2);
    const pthread_t holder = start_thread(hold_for_a_while, it);
    pthread_barrier_wait(&barrier);
    CHECK(check_path(it, METRO_ORIGIN_THREAD, STEPS("tree")).thread == holder_id);
    pthread_barrier_wait(&barrier);
    pthread_join(holder, NULL);

    {
        METRO_SCOPE;
        tree *const doomed = new_tree(3);
        metro_set(doomed->extra, it);
        metro_finalizer_add(doomed, do_nothing, NULL);
    }
    check_path(it, METRO_ORIGIN_FIBER, STEPS("tree"));
    metro_collect();
    check_path(it, METRO_ORIGIN_FINALIZER, STEPS("finalizer.object[0]", "tree.extra[0]", "tree"));
    metro_pin(it);
    check_path(it, METRO_ORIGIN_PIN, STEPS("tree"));
}

static void weak_references(void)
{
    const size_t length = 20000;
    start((metro_config){0});
    metro_weak_map *const map = metro_weak_map_new();
    metro_set(any_root, map);
    tree *const key = new_tree(0);
    tree *last = key;
    for (size_t i = 0; i < length; i++) {
        tree *const value = new_tree(1);
        CHECK(metro_weak_map_set(map, &last->value, value) == 0);
        last = value;
    }
    metro_keep(map, key, last);
    CHECK_CMP(count_of("tree"), ==, length + 1);

    metro_set(root, new_tree(2));
    CHECK(metro_weak_set(metro_get(root)->parent, key) == 0);
    check_path(key, METRO_ORIGIN_CALLER, STEPS("tree"));
    metro_set(metro_get(root)->left, key);
    check_path(last, METRO_ORIGIN_ROOT, STEPS("weak map.entries[0]", "tree"));
    metro_set(metro_get(root)->left, NULL);
    metro_keep(map);
    CHECK_CMP(count_of("tree"), ==, 1);
}

static _Atomic bool is_over;

static void *churn(void *unused)
{
    while (!is_over) {
        METRO_SCOPE;
        tree_handle passing = {0};
        CHECK(metro_root_add(&passing) == 0);
        metro_set(passing, (tree *)metro_new_bytes(sizeof(tree)));
        void *const pinned = metro_new_bytes(100);
        CHECK(metro_pin(pinned) == 0 && metro_unpin(pinned) == 0);
        CHECK(metro_root_remove(&passing) == 0);
    }
    return unused;
}

static void while_all_else_runs(void)
{
    start((metro_config){.stress = true, .schedule = METRO_SCHEDULE_CONCURRENT});
    build_list(1000);
    const pthread_t other = start_thread(churn, NULL);
    for (int i = 0; i < 100; i++)
        CHECK_CMP(count_of("tree"), ==, 1000);
    is_over = true;
    pthread_join(other, NULL);
}

/* METRO_TEST_LIST=20000000 tries more than one thread could hold. */
static void long_list(void)
{
    const char *const asked = getenv("METRO_TEST_LIST");
    const size_t length = asked ? strtoul(asked, NULL, 10) : 260000;
    start((metro_config){0});
    const tree *const last = build_list(length);
    CHECK_CMP(count_of("tree"), ==, length);
    CHECK(metro_path_print(last, STDERR_FILENO) == 0);
    metro_fiber_switch(metro_fiber_create(1000));
    CHECK(!metro_path_find(last) && errno == E2BIG);
}

static void check_text(int fd, const char *expected)
{
    char text[512] = "";
    CHECK(pread(fd, text, sizeof text - 1, 0) > 0 && ftruncate(fd, 0) == 0);
    lseek(fd, 0, SEEK_SET);
    if (strcmp(text, expected) != 0)
        tap_fail("it printed:\n%s", text);
}

static void prints(void)
{
    start((metro_config){0});
    const int fd = memfd_create("text", 0);
    tree *const last = build_list(10);
    void *const odd = metro_alloc(metro_type_create("odd\033[2J%s", 8, 8, NULL, 0));
    metro_set(last->more[1], (tree *)odd);
    CHECK(metro_census_print(fd) == 0);
    check_text(fd, "         bytes      objects  type\n"
                   "           640           10  tree\n"
                   "            16            1  odd?[2J%s\n"
                   "           656           11  in all\n");
    char expected[512];
    snprintf(expected, sizeof expected,
             "a root, variable `root`, leads to\n  tree at %p, by left, and 8 more like it\n"
             "  tree at %p, by more[1]\n  odd?[2J%%s at %p\n",
             (void *)metro_get(root), (void *)last, odd);
    CHECK(metro_path_print(odd, fd) == 0);
    check_text(fd, expected);
    CHECK(metro_census_print(-1) == -1 && errno == EBADF);
    CHECK(metro_path_print(odd, -1) == -1 && errno == EBADF);
}

static void with_no_heap(void)
{
    metro_census *const census = metro_census_take();
    CHECK(census && !census->first && !census->objects && !census->bytes);
    free(census);
    CHECK(!metro_path_find(&root) && errno == EINVAL);
}

static void in_a_borrow(void)
{
    start((metro_config){0});
    METRO_BORROW;
    metro_census_take();
}

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    tap_case("a census counts what is reachable, by type", counts_what_is_reachable);
    tap_case("a path is the shortest from a root", shortest_path_from_a_root);
    tap_case("a path starts at the most lasting origin", every_origin);
    tap_case("weak handles lead nowhere, and entries need their keys", weak_references);
    tap_case("a census is exact while objects move and roots come and go", while_all_else_runs);
    tap_case_says("a long path is printed, but is too long to hold", long_list, "more like it");
    tap_case("both print", prints);
    tap_case_says("with no heap, a census is empty", with_no_heap, "is not in the heap");
    tap_case_aborts("a census in a borrow is refused", in_a_borrow,
                    "metro_census_take is inside a METRO_BORROW");
    return tap_end();
}
