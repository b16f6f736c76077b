/* Legal programs at the edges of the address space, of threads' lives, and of fork. */
#include "api/common.h"

#include <pthread.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

static void held_objects_do_not_cut_up_the_addresses(void)
{
    START(.heap_limit = 16 * MIB, .schedule = METRO_SCHEDULE_CONCURRENT);
    uint64_t seed = tap_seed(1);
    METRO_SCOPE;
    for (size_t round = 0; round < SCALED(150, 10); round++) {
        {
            METRO_SCOPE;
            CHECK(metro_new_bytes(2 * MIB + tap_random(&seed) % (10 * MIB)));
        }
        const size_t survivor = tap_random(&seed) % 12000;
        for (size_t i = 0; i < 12000; i++) {
            const metro_scope scope = metro_scope_open();
            const void *const small = metro_new_bytes(1000);
            CHECK(small);
            metro_scope_return(scope, i == survivor ? small : NULL);
        }
    }
}

static void pointer_to_the_end(void)
{
    START(.heap_limit = 16 * MIB);
    METRO_SCOPE;
    char *const bytes = metro_new_bytes(256 * KIB);
    metro_keep(bytes + 256 * KIB);
    CHECK_CMP(live_objects(), ==, 1);
}

static void wide_elements_pack_well(void)
{
    typedef struct {
        char bytes[512];
    } sector;
    METRO_VALUE_ARRAY(sectors, sector);
    START(.heap_limit = 16 * MIB);
    CHECK(metro_new_array(sectors, 12 * MIB / sizeof(sector)));
}

static void mlockall_keeps_to_the_limit(void)
{
    const size_t before = resident_bytes();
    if (geteuid() != 0 || mlockall(MCL_FUTURE) != 0)
        tap_skip("it takes privilege to lock that much address space");
    START(.heap_limit = 4 * MIB);
    CHECK(metro_new_bytes(1));
    CHECK_CMP(resident_bytes() - before, <, 4 * MIB);
}

static pthread_key_t key;

static void use_at_exit(void *held)
{
    churn();
    CHECK_CMP(((node *)held)->value, ==, 42);
}

static void hold_until_exit(size_t index)
{
    (void)index;
    const node *const held = new_node(42);
    CHECK(pthread_key_create(&key, use_at_exit) == 0 && pthread_setspecific(key, held) == 0);
}

static void destructors_see_what_is_held(void)
{
    START(.heap_limit = 16 * MIB, .stress = true);
    run_threads(1, hold_until_exit);
    CHECK_CMP(stats().threads, ==, 0);
}

static pthread_barrier_t in_borrow;

static void *borrow_for_ever(void *unused)
{
    METRO_BORROW;
    pthread_barrier_wait(&in_borrow);
    pause();
    return unused;
}

static void child_of_fork_can_start_again(void)
{
    if (TAP_SANITIZED || tap_is_emulated())
        tap_skip("a sanitizer or qemu may not start a thread after such a fork");
    pthread_t thread;
    pthread_barrier_init(&in_borrow, NULL, 2);
    CHECK(new_node(1) && pthread_create(&thread, NULL, borrow_for_ever, NULL) == 0);
    pthread_barrier_wait(&in_borrow);
    const pid_t child = fork();
    if (child == 0) {
        alarm(60);
        metro_shutdown();
        CHECK(new_node(2) && live_objects() == 1);
        _exit(0);
    }
    int status;
    CHECK(waitpid(child, &status, 0) == child && status == 0);
}

static node *peek_for_the_caller(const node_handle *handle)
{
    metro_return(metro_peek(*handle));
}

static void return_with_no_scope_holds(void)
{
    static node_handle root;
    START(.heap_limit = 16 * MIB);
    CHECK(metro_root_add(&root) == 0);
    build_list(&root, 1);
    METRO_SCOPE;
    {
        METRO_BORROW;
        CHECK(peek_for_the_caller(&root));
    }
    CHECK(metro_root_remove(&root) == 0);
    CHECK_CMP(live_objects(), ==, 1);
}

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    tap_case("small held objects do not cut up the room for large ones",
             held_objects_do_not_cut_up_the_addresses);
    tap_case("a pointer to the end of a large object holds it", pointer_to_the_end);
    tap_case("an array of 512-byte elements wastes no more than others", wide_elements_pack_well);
    tap_case("mlockall does not make the reserve of addresses resident",
             mlockall_keeps_to_the_limit);
    tap_case("a thread's key destructors can use what it holds", destructors_see_what_is_held);
    tap_case("a child of fork can start a new heap", child_of_fork_can_start_again);
    tap_case("metro_return holds a peeked pointer, with no scope of its own",
             return_with_no_scope_holds);
    return tap_end();
}
