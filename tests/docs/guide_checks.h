/* Follows the code of docs/guide.md, and checks that each example does what the page says. */
#undef NDEBUG
#include <assert.h>
#include <fcntl.h>

static void check_lists(void)
{
    METRO_SCOPE;
    node *const list = count_up_to(10);
    assert(sum(list) == 55 && find(list, 7)->value == 7 && !find(list, 11));

    node *const copy = cons(0, NULL);
    metro_set(registers[0], list);
    assert(sum(copy_things(copy, list)) == 55 && sum(copy) == 55);
    assert(metro_get(registers[1]) == list);

    metro_set(stack, list);
    assert(pop() == list && pop()->value == 2);
    assert(sum_in_a_child(list) == 55);
}

static void check_what_outlives_a_scope(void)
{
    session *const s = open_session();
    pthread_t thread;
    size_t bucket;
    {
        METRO_SCOPE;
        metro_set(s->outbox, count_up_to(3));
        bucket = bucket_of(metro_get(s->outbox), 1000003);
        assert(start_worker(&thread, count_up_to(4)));
    }
    metro_collect();
    METRO_SCOPE;
    void *total;
    assert(pthread_join(thread, &total) == 0 && (intptr_t)total == 10);
    assert(sum(metro_get(s->outbox)) == 6 && bucket_of(metro_get(s->outbox), 1000003) == bucket);
    close_session(s);
}

static void check_arrays_and_values(void)
{
    METRO_SCOPE;
    samples *const a = metro_new_array(samples, 2000);
    metro_array_store(a, 1999, 2);
    amplify(a, 3);
    assert(metro_array_load(a, 1999) == 6);

    pair *const p = metro_new(pair);
    metro_set(p->car, metro_from_int(-4));
    metro_set(p->cdr, "constant");
    assert(add_leaves(p) == -4);

    const metro_type *const type = define_record("point", 2);
    metro_handle *const record = new_record(type, p);
    assert(metro_object_type(record) == type && metro_handle_get(record) == p);
}

static void check_weakness(void)
{
    const int fd = open("/dev/null", O_RDONLY);
    assert(metro_root_add(&cache) == 0 && metro_root_add(&notes) == 0);
    {
        METRO_SCOPE;
        metro_set(notes, metro_weak_map_new());
        node *const list = cached_list();
        assert(cached_list() == list && annotate(list, "long") == 0 && new_port(fd));
        assert(((string *)metro_weak_map_get(metro_get(notes), list))->length == 4);
    }
    metro_collect();
    METRO_SCOPE;
    void *key, *value;
    assert(metro_weak_is_null(cache));
    assert(!metro_weak_map_next(metro_get(notes), &(uint64_t){0}, &key, &value));
    assert(close_unused_ports(-1) == 1 && fcntl(fd, F_GETFD) == -1);
}

static task main_task, other_task;

static void run_other_task(void)
{
    METRO_SCOPE;
    node *const list = count_up_to(5);
    switch_task(&other_task, &main_task);
    assert(sum(list) == 15);
    switch_task(&other_task, &main_task);
}

static void check_fibers(void)
{
    static char its_stack[1 << 16];
    other_task.scopes = metro_fiber_create(0);
    getcontext(&other_task.context);
    other_task.context.uc_stack = (stack_t){.ss_sp = its_stack, .ss_size = sizeof its_stack};
    makecontext(&other_task.context, run_other_task, 0);
    switch_task(&main_task, &other_task);
    metro_collect();
    switch_task(&main_task, &other_task);
    metro_fiber_destroy(other_task.scopes);
}

static void jump_from_a_borrow(void)
{
    METRO_SCOPE;
    METRO_BORROW;
    longjmp(on_error, 1);
}

int main(void)
{
    assert(add_roots());
    check_lists();
    check_what_outlives_a_scope();
    check_arrays_and_values();
    check_weakness();
    check_fibers();
    /* With the borrow still open, the collection would abort. */
    assert(!try_call(jump_from_a_borrow) && try_call(metro_collect));
}
