/* What is held is a plain C pointer, while the collector moves everything else. */
#include "api/common.h"

#include <pthread.h>
#include <unistd.h>

#define LENGTH 1000

typedef struct cursor {
    METRO_HANDLE(char) position;
} cursor;
METRO_TYPE(cursor, position);

static node_handle list;
static pthread_barrier_t meeting;

static void stays_in_place(void)
{
    START(.stress = true);
    CHECK(metro_root_add(&list) == 0);
    build_list(&list, LENGTH);

    /* Held and loose objects alternate, so they share pages. */
    METRO_SCOPE;
    const void *held[LENGTH / 2];
    size_t index = 0;
    for (node *it = metro_get(list); it; it = metro_get(metro_get(it->next)->next))
        held[index++] = it;
    metro_scope_keep(held, index);
    const uint64_t moved_before = stats().moved_objects;
    churn();
    CHECK_CMP(stats().moved_objects - moved_before, >=, LENGTH / 2);

    index = 0;
    for (node *it = metro_get(list); it; it = metro_get(metro_get(it->next)->next))
        CHECK(it == held[index++]);
    check_list(&list, LENGTH);
}

static const size_t sizes[] = {1, 24, 2000, 5000, 100 * KIB, MIB};

static void interior_held(void)
{
    START(.stress = true);
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        METRO_SCOPE;
        char *const start = metro_new_bytes(sizes[i]);
        write_pattern(start, sizes[i], i);
        const char *const last = metro_keep(start + sizes[i] - 1);
        churn();
        CHECK_CMP(live_objects(), ==, 1);
        CHECK(has_pattern(last - (sizes[i] - 1), sizes[i], i));
    }
}

static long *new_value_field(void)
{
    METRO_SCOPE;
    node *const outer = new_node(9);
    build_list(&outer->next, 3);
    metro_return(&outer->value);
}

static void interior_traced(void)
{
    START(.stress = true);
    long *const value = new_value_field();
    churn();
    CHECK_CMP(*value, ==, 9);
    check_list(&((node *)((char *)value - offsetof(node, value)))->next, 3);
}

static void interior_in_handle(void)
{
    START(.stress = true);
    cursor *const into = metro_new(cursor);
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        METRO_SCOPE;
        char *const start = metro_new_bytes(sizes[i]);
        write_pattern(start, sizes[i], i);
        metro_set(into->position, start + sizes[i] - 1);
        metro_keep(into);
        churn();
        CHECK(has_pattern(metro_get(into->position) - (sizes[i] - 1), sizes[i], i));
    }
    CHECK_CMP(stats().moved_objects, >, 0);
}

static int channel[2];

static void read_or_write(size_t index)
{
    enum {
        SIZE = 500
    };
    if (index == 0) {
        METRO_SCOPE;
        char *const buffer = metro_new_bytes(SIZE);
        pthread_barrier_wait(&meeting);
        CHECK_CMP(read(channel[0], buffer, SIZE), ==, SIZE);
        churn();
        CHECK(has_pattern(buffer, SIZE, 1));
        return;
    }
    /* The reader never returns to the library until these cycles are over. */
    pthread_barrier_wait(&meeting);
    build_list(&list, LENGTH);
    churn();
    CHECK_CMP(stats().moved_objects, >=, LENGTH);
    char message[SIZE];
    write_pattern(message, SIZE, 1);
    CHECK_CMP(write(channel[1], message, SIZE), ==, SIZE);
}

static void blocked_in_read(void)
{
    START(.stress = true);
    CHECK(metro_root_add(&list) == 0 && pipe(channel) == 0);
    pthread_barrier_init(&meeting, NULL, 2);
    run_threads(2, read_or_write);
}

static node *passed;

static void give_or_take(size_t index)
{
    METRO_SCOPE;
    if (index == 0) {
        {
            METRO_SCOPE;
            passed = new_node(1);
            pthread_barrier_wait(&meeting);
            pthread_barrier_wait(&meeting);
        }
        pthread_barrier_wait(&meeting);
        return;
    }
    pthread_barrier_wait(&meeting);
    build_list(&passed->next, 10);
    churn();
    const node *const mine = metro_hold(passed);
    pthread_barrier_wait(&meeting);
    pthread_barrier_wait(&meeting);
    churn();
    CHECK_CMP(mine->value, ==, 1);
    check_list(&mine->next, 10);
}

static void between_threads(void)
{
    START(.stress = true);
    pthread_barrier_init(&meeting, NULL, 2);
    run_threads(2, give_or_take);
    CHECK_CMP(live_objects(), ==, 0);
}

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    tap_case("held objects stay in place while their neighbours move", stays_in_place);
    tap_case("a pointer to the last byte holds the object", interior_held);
    tap_case("a pointer to a field keeps what the object refers to", interior_traced);
    tap_case("a handle into an object keeps its offset through moves", interior_in_handle);
    tap_case("a thread blocks in read() into a held buffer", blocked_in_read);
    tap_case("a thread uses, and then holds, what another holds", between_threads);
    return tap_end();
}
