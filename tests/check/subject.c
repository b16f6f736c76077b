/* A program for `check`, the sanitizers and Memcheck to watch. With no argument it is correct, and
 * uses every feature from several threads. An argument names a fault to commit. */
#include <metro.h>

#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define THREADS 3
#define SLOTS 600
#define LIST_LENGTH 300

#define REQUIRE(condition) ((condition) ? (void)0 : fail(#condition))

typedef struct cell cell;
typedef METRO_HANDLE(cell) cell_handle;
struct cell {
    cell_handle next;
    METRO_ANY any;
    METRO_WEAK(cell) weak;
    long value;
    long double_value;
    char *note; /* from malloc */
};
METRO_TYPE(cell, next, any, weak);
METRO_HANDLE_ARRAY(cells, cell);
METRO_VALUE_ARRAY(longs, long);

static cell roots;
static METRO_HANDLE(cells) table;
static _Atomic long finalized;
static long rounds = 130; /* or METRO_TEST_ROUNDS */

static void fail(const char *condition)
{
    fprintf(stderr, "subject: not true: %s\n", condition);
    exit(2);
}

static cell *new_cell(long value)
{
    METRO_SCOPE;
    cell *const made = metro_new(cell);
    REQUIRE(made && !made->value);
    made->value = value;
    made->double_value = 2 * value;
    metro_return(made);
}

static void look_at(const cell *it)
{
    REQUIRE(!it || it->double_value == 2 * it->value);
}

static void free_note(void *object, void *unused)
{
    (void)unused;
    free(((cell *)object)->note);
    finalized++;
}

/* Every thread does this to the same handles, with no lock. */
static void share(cell *lent, long round)
{
    METRO_SCOPE;
    metro_set(lent->next, new_cell(round));
    look_at(metro_get(lent->next));
    cell *const old = metro_exchange(roots.next, new_cell(round));
    look_at(old);
    metro_compare_and_swap(lent->next, metro_get(lent->next), old);
    REQUIRE(metro_weak_set(lent->weak, new_cell(round)) == 0);
    look_at(metro_weak_get(lent->weak));

    cells *const all = metro_get(table);
    const size_t slot = (size_t)round * 7 % (SLOTS - 4);
    metro_array_set(all, slot, new_cell(round));
    metro_array_copy(all, slot + 1, all, slot, 3);
    look_at(metro_array_get(all, SLOTS - 1 - slot));
    METRO_BORROW;
    look_at(metro_peek(lent->next));
}

static void use_values(long round)
{
    METRO_SCOPE;
    cell *const it = new_cell(round);
    metro_set(it->any, metro_from_int(round));
    metro_set(it->any, "a constant");
    metro_set(it->any, (char *)metro_new_bytes(24) + 24);
    metro_set(it->any, &new_cell(round)->double_value);
    cell *const twin = metro_clone(it);
    metro_copy(cell, it, twin);
    REQUIRE(*(long *)metro_get(it->any) == 2 * round && metro_cast(cell, twin));
    memset(metro_new_bytes(round % 16 ? 3000 : 140000), 1, 3000);

    cell on_the_stack = {.value = round};
    metro_set(on_the_stack.any, metro_from_int(1));
    REQUIRE(!metro_get(on_the_stack.next) && metro_root_add_struct(cell, &on_the_stack) == 0);
    metro_copy(cell, &on_the_stack, it);
    REQUIRE(metro_root_remove_struct(cell, &on_the_stack) == 0);

    it->note = strdup("freed by a finalizer");
    REQUIRE(metro_finalizer_add(it, free_note, NULL));
    metro_finalizers_run(2);
}

/* What is held by a pin, by a fiber, and by nothing but a borrow. */
static void hold_otherwise(long round, const cell *list)
{
    const metro_scope scope = metro_scope_open();
    cell *const pinned = new_cell(round);
    REQUIRE(metro_pin(pinned) == 0);
    metro_scope_close(scope);

    metro_fiber *const fiber = metro_fiber_create(16);
    metro_fiber_switch(fiber);
    metro_scope_open();
    cell *const parked = new_cell(round);
    metro_fiber_switch(NULL);
    metro_set(pinned->next, parked);
    {
        METRO_BORROW;
        const cell *const head = metro_peek(list->next);
        for (const cell *it = head; it; it = metro_peek(it->next))
            metro_set(parked->next, round % 2 ? it : head);
    }
    metro_fiber_destroy(fiber);
    pinned->value = 0;
    REQUIRE(metro_unpin(pinned) == 0);
}

static void *work(void *lent)
{
    METRO_SCOPE;
    metro_weak_map *const map = metro_weak_map_new();
    longs *const counts = metro_new_array(longs, SLOTS);
    cell *const list = new_cell(0);
    METRO_LOCAL(cell, last, list);
    for (long i = 0; i < LIST_LENGTH; i++) {
        METRO_SCOPE;
        metro_set(last->next, new_cell(i));
        metro_aim(last, metro_get(last->next));
    }
    for (long round = 1; round <= rounds; round++) {
        METRO_SCOPE;
        share(lent, round);
        use_values(round);
        if (round % 8 < 2)
            hold_otherwise(round, list);
        metro_array_store(counts, (size_t)round % SLOTS, round);
        REQUIRE(metro_array_load(counts, (size_t)round % SLOTS) == round);
        look_at(metro_weak_map_get(map, last));
        metro_aim(last, new_cell(round));
        REQUIRE(metro_weak_map_set(map, last, new_cell(round)) == 0);
        if (round % 16 == 0)
            metro_collect();
        if (round % 64 == 0)
            free(metro_path_find(last));
    }
    return NULL;
}

static void run_threads(void *(*body)(void *lent))
{
    METRO_SCOPE;
    cell *const lent = new_cell(0);
    pthread_t threads[THREADS];
    for (size_t i = 0; i < THREADS; i++)
        REQUIRE(pthread_create(&threads[i], NULL, body, lent) == 0);
    for (size_t i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
}

/* In a function of its own, so that no copy of the pointer stays in a register. */
__attribute__((noinline)) static void give_root_a_note(void)
{
    METRO_SCOPE;
    metro_set(roots.any, new_cell(0));
    ((cell *)metro_get(roots.any))->note = strdup("only a Metro object points here");
}

static void be_correct(void)
{
    /* A second heap has the addresses of the first. */
    metro_shutdown();
    const char *const asked = getenv("METRO_TEST_ROUNDS");
    if (asked)
        rounds = strtol(asked, NULL, 10);
    REQUIRE(metro_root_add_struct(cell, &roots) == 0 && metro_root_add(&table) == 0);
    metro_set(table, metro_new_array(cells, SLOTS));
    run_threads(work);
    give_root_a_note();
    metro_collect();
    metro_finalizers_run(SIZE_MAX);
    REQUIRE(finalized >= THREADS * rounds);
}

static const cell *dropped(size_t size)
{
    METRO_SCOPE;
    return metro_new_bytes(size);
}

/* Leaves pages sparse, and finds an object that the collector has then moved. */
static const cell *moved(void)
{
    static const cell *before[SLOTS];
    REQUIRE(metro_root_add(&table) == 0);
    {
        METRO_SCOPE;
        metro_set(table, metro_new_array(cells, SLOTS));
        for (size_t i = 0; i < (size_t)SLOTS * 128; i++)
            metro_array_set(metro_get(table), i / 128, before[i / 128] = new_cell(1));
    }
    metro_collect();
    for (size_t i = 0; i < SLOTS; i++)
        if (metro_array_get(metro_get(table), i) != before[i])
            return before[i];
    return NULL;
}

static void *race(void *lent)
{
    static _Atomic int arrived;
    ((cell *)lent)->value++;
    /* So that each write comes before any thread's exit. */
    atomic_fetch_add_explicit(&arrived, 1, memory_order_relaxed);
    while (atomic_load_explicit(&arrived, memory_order_relaxed) < THREADS)
        sched_yield();
    return NULL;
}

static void commit(const char *fault)
{
    if (strcmp(fault, "race") == 0) {
        run_threads(race);
    } else if (strcmp(fault, "leak") == 0) {
        REQUIRE(metro_root_add(&roots.any) == 0);
        for (int i = 0; i < 10; i++)
            give_root_a_note();
        metro_collect();
    } else {
        const cell *const stale = strcmp(fault, "moved") == 0   ? moved()
                                  : strcmp(fault, "large") == 0 ? dropped(1 << 20)
                                                                : dropped(sizeof(cell));
        REQUIRE(stale);
        metro_collect();
        printf("%ld\n", stale->value);
    }
}

int main(int argc, char **argv)
{
    METRO_SCOPE;
    dropped(sizeof(cell) + 8);
    metro_collect();
    if (argc > 1)
        commit(argv[1]);
    else
        be_correct();
    return 0;
}
