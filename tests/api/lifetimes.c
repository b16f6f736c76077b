/* Finalizers and pins. */
#include "api/common.h"

#include <poll.h>
#include <sys/wait.h>
#include <unistd.h>

static node_handle root;
static _Atomic long total;

static void add_value(void *object, void *data)
{
    const node *const dead = object;
    total += dead->value;
    if (data)
        CHECK_CMP(metro_get(dead->next)->value, ==, 3 - dead->value);
}

static void drop_finalizable(long value)
{
    METRO_SCOPE;
    CHECK(metro_finalizer_add(new_node(value), add_value, NULL));
}

static bool is_readable(int fd)
{
    return poll(&(struct pollfd){fd, POLLIN, 0}, 1, 0) == 1;
}

static void runs_once_when_asked(void)
{
    START(.stress = true);
    METRO_SCOPE;
    CHECK(metro_finalizer_add(new_node(100), add_value, NULL));
    drop_finalizable(1);
    drop_finalizable(1);
    churn();
    const int fd = metro_finalizers_fd();
    CHECK(total == 0 && is_readable(fd) && metro_finalizers_fd() == fd);
    CHECK(metro_finalizers_run(1) == 1 && total == 1 && is_readable(fd));
    CHECK(metro_finalizers_run(1) == 1 && total == 2 && !is_readable(fd));
    churn();
    CHECK(metro_finalizers_run(SIZE_MAX) == 0 && !is_readable(fd));
    metro_keep(NULL);
    CHECK_CMP(poll(&(struct pollfd){fd, POLLIN, 0}, 1, -1), ==, 1);
    CHECK(metro_finalizers_run(SIZE_MAX) == 1 && total == 102);
    CHECK_CMP(live_objects(), ==, 0);
    metro_shutdown();
    CHECK_FAILS(close(fd), -1, EBADF);
}

static void cycle_is_finalized(void)
{
    {
        METRO_SCOPE;
        node *const one = new_node(1);
        node *const two = new_node(2);
        metro_set(one->next, two);
        metro_set(two->next, one);
        CHECK(metro_finalizer_add(one, add_value, &root) &&
              metro_finalizer_add(two, add_value, &root));
    }
    metro_collect();
    CHECK(metro_finalizers_run(SIZE_MAX) == 2 && total == 3);
}

static void resurrect(void *object, void *data)
{
    metro_set(root, (node *)object);
    CHECK(metro_finalizer_add(object, add_value, data));
}

static void comes_back_without_its_weak_handles(void)
{
    static METRO_WEAK(node) weak;
    START(.stress = true);
    CHECK(metro_root_add(&root) == 0 && metro_root_add(&weak) == 0);
    {
        METRO_SCOPE;
        node *const phoenix = new_node(5);
        CHECK(metro_finalizer_add(phoenix, resurrect, NULL) && metro_weak_set(weak, phoenix) == 0);
    }
    metro_collect();
    CHECK_CMP(metro_finalizers_run(SIZE_MAX), ==, 1);
    churn();
    CHECK(!metro_weak_get(weak) && metro_finalizers_run(SIZE_MAX) == 0);
    metro_set(root, NULL);
    metro_collect();
    CHECK(metro_finalizers_run(SIZE_MAX) == 1 && total == 5);
}

static void cancelled(void)
{
    METRO_SCOPE;
    METRO_LOCAL(metro_finalizer, before, metro_finalizer_add(new_node(1), add_value, NULL));
    METRO_LOCAL(metro_finalizer, queued, metro_finalizer_add(new_node(2), add_value, NULL));
    METRO_LOCAL(metro_finalizer, after, metro_finalizer_add(new_node(4), add_value, NULL));
    CHECK(metro_finalizer_cancel(before) && !metro_finalizer_cancel(before));
    metro_collect();
    CHECK(metro_finalizer_cancel(queued));
    metro_finalizers_run(SIZE_MAX);
    CHECK(total == 4 && !metro_finalizer_cancel(after) && !metro_finalizer_cancel(NULL));
    metro_collect();
    CHECK_CMP(live_objects(), ==, 3);
    for (int i = 0; i < 10; i++) {
        METRO_SCOPE;
        CHECK(metro_finalizer_cancel(metro_finalizer_add(after, add_value, NULL)));
    }
    CHECK_CMP(live_objects(), ==, 3);
    CHECK_FAILS(metro_finalizer_add(&root, add_value, NULL), NULL, EINVAL);
}

static void drop_and_drain(size_t index)
{
    (void)index;
    for (int i = 0; i < 5000; i++) {
        drop_finalizable(1);
        metro_finalizers_run(2);
    }
}

static void threads_share_the_queue(void)
{
    START(.stress = true);
    run_threads(4, drop_and_drain);
    metro_collect();
    metro_finalizers_run(SIZE_MAX);
    CHECK_CMP(total, ==, 4 * 5000);
}

static void child_has_its_own_queue(void)
{
    const int fd = metro_finalizers_fd();
    drop_finalizable(1);
    metro_collect();
    const pid_t child = fork();
    if (child == 0)
        _exit(!(is_readable(fd) && metro_finalizers_run(9) == 1 && !is_readable(fd)));
    int status;
    CHECK(waitpid(child, &status, 0) == child && status == 0);
    CHECK(is_readable(fd) && metro_finalizers_run(9) == 1);
}

static void pins_are_counted(void)
{
    START(.stress = true);
    const size_t sizes[] = {1, 100, 5000, MIB};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        char *bytes;
        {
            METRO_SCOPE;
            bytes = metro_new_bytes(sizes[i]);
            write_pattern(bytes, sizes[i], i);
            CHECK(metro_pin(bytes) == 0 && metro_pin(bytes + sizes[i] - 1) == 0);
            CHECK_FAILS(metro_unpin(metro_new_bytes(sizes[i])), -1, ENOENT);
        }
        for (int pins = 2; pins > 0; pins--) {
            churn();
            CHECK(has_pattern(bytes, sizes[i], i) && metro_unpin(bytes) == 0);
        }
        CHECK_CMP(live_objects(), ==, 0);
    }
    CHECK(metro_pin(NULL) == 0 && metro_unpin(metro_from_int(1)) == 0);
}

static void pin_for_a_while(size_t index)
{
    node *pinned[16] = {NULL};
    for (long i = 0; i < 20000; i++) {
        node **const oldest = &pinned[i % 16];
        CHECK(!*oldest || ((*oldest)->value == (long)index + i - 16 && metro_unpin(*oldest) == 0));
        METRO_SCOPE;
        CHECK(metro_pin(*oldest = new_node((long)index + i)) == 0);
        CHECK(metro_pin(metro_get(root)) == 0 && metro_unpin(metro_get(root)) == 0);
    }
}

static void threads_pin_together(void)
{
    START(.stress = true);
    CHECK(metro_root_add(&root) == 0);
    build_list(&root, 1);
    run_threads(3, pin_for_a_while);
}

static void too_many_pins(void)
{
    if (TAP_SANITIZED)
        tap_skip("it takes 16 million calls");
    METRO_SCOPE;
    const node *const object = new_node(1);
    long pins = 0;
    while (metro_pin(object) == 0)
        pins++;
    CHECK(errno == EOVERFLOW && pins >= 16000000 && metro_unpin(object) == 0);
}

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    tap_case("a finalizer runs once, when asked, and the descriptor says when",
             runs_once_when_asked);
    tap_case("a cycle is finalized whole", cycle_is_finalized);
    tap_case("an object comes back, but not to its weak handles",
             comes_back_without_its_weak_handles);
    tap_case_says("a finalizer is cancelled", cancelled, "is not in the heap");
    tap_case("threads share the queue", threads_share_the_queue);
    tap_case("a child of fork has its own queue", child_has_its_own_queue);
    tap_case_says("pins are counted", pins_are_counted, "is not pinned");
    tap_case("threads pin together", threads_pin_together);
    tap_case_says("too many pins are refused", too_many_pins, "is a metro_unpin missing");
    return tap_end();
}
