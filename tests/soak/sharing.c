/* Handles that every thread changes at once: sets, exchanges, swaps, copies and pins. */
#include "soak/exercises.h"

#define TABLE_SIZE 64
#define SHELF_SIZE 2048
#define MOST_STACKED 64

METRO_HANDLE_ARRAY(items, item);

/* An id's low bits say where it belongs, so an object that took over a lost one's block shows. */
static item_handle table[TABLE_SIZE];
static METRO_HANDLE(items) shelf;

static item_handle counter;
static _Atomic uint64_t increments;

static item_handle stack;
static _Atomic uint64_t stacked_id_sum;
static _Atomic int stacked_count;

static _Atomic(const item *) mailboxes[TABLE_SIZE];

static item *item_for_place(actor *self, size_t place)
{
    return make_item(tap_random(&self->random) / TABLE_SIZE * TABLE_SIZE + place % TABLE_SIZE);
}

static item *checked_at(item *object, size_t place)
{
    CHECK_CMP(checked_id(object) % TABLE_SIZE, ==, place % TABLE_SIZE);
    return object;
}

item *shared_item(actor *self)
{
    const size_t place = pick(self, TABLE_SIZE);
    return checked_at(metro_get(table[place]), place);
}

static void use_table(actor *self)
{
    const size_t place = pick(self, TABLE_SIZE);
    item *const fresh = item_for_place(self, place);
    checked_at(metro_exchange(table[place], fresh), place);
    shared_item(self);
    item *held;
    {
        METRO_BORROW;
        held = metro_hold(metro_peek(table[place]));
    }
    checked_at(held, place);
}

static void use_shelf(actor *self)
{
    items *const all = metro_get(shelf);
    const size_t place = pick(self, SHELF_SIZE);
    checked_at(metro_array_get(all, place), place);
    metro_array_set(all, place, item_for_place(self, place));

    const size_t from = pick(self, SHELF_SIZE / TABLE_SIZE) * TABLE_SIZE;
    size_t count;
    __auto_type const chunk = metro_array_chunk(all, from, &count);
    if (pick(self, 32) == 0)
        metro_copy_handles(table, chunk, count < TABLE_SIZE ? count : TABLE_SIZE);
    if (pick(self, 32) == 0)
        metro_array_copy(all, place, all, from + place % TABLE_SIZE, 1);
}

/* A swap that wrongly succeeded, or was undone by the collector, leaves the count short. */
static void increment(actor *self)
{
    (void)self;
    for (;;) {
        METRO_SCOPE;
        const item *const seen = metro_get(counter);
        if (metro_compare_and_swap(counter, seen, make_item(checked_id(seen) + 1)))
            break;
    }
    increments++;
}

static bool pop(void)
{
    METRO_SCOPE;
    const item *top = metro_get(stack);
    while (top && !metro_compare_and_swap(stack, top, metro_get(top->link)))
        top = metro_keep(metro_get(stack));
    if (top) {
        stacked_id_sum -= checked_id(top);
        stacked_count--;
    }
    return top;
}

static void use_stack(actor *self)
{
    if (stacked_count > (int)pick(self, MOST_STACKED)) {
        pop();
        return;
    }
    item *const top = random_item(self);
    do
        metro_set(top->link, metro_get(stack));
    while (!metro_compare_and_swap(stack, metro_get(top->link), top));
    stacked_id_sum += top->id;
    stacked_count++;
}

/* Only two pins keep it alive and in place, and it carries its own address. */
static const item *make_pinned(void)
{
    METRO_SCOPE;
    item *const object = make_item(0);
    metro_set(object->link, make_item((uintptr_t)object));
    CHECK(metro_pin(object) == 0 && metro_pin(object->data) == 0);
    return object;
}

static void release_pinned(const item *object)
{
    METRO_SCOPE;
    CHECK(metro_unpin(object) == 0);
    check_item(object, 0);
    check_item(metro_get(object->link), (uintptr_t)object);
    CHECK(metro_unpin(object) == 0);
}

static void hand_over_pin(actor *self)
{
    release_pinned(atomic_exchange(&mailboxes[pick(self, COUNT_OF(mailboxes))], make_pinned()));
    count_event(PIN_HANDED_OVER);
}

static void begin(void)
{
    actor self = {0};
    CHECK(metro_root_add_array(table, TABLE_SIZE) == 0 && metro_root_add(&shelf) == 0);
    CHECK(metro_root_add(&counter) == 0 && metro_root_add(&stack) == 0);
    metro_set(counter, make_item(0));
    metro_set(shelf, metro_new_array(items, SHELF_SIZE));
    for (size_t place = 0; place < SHELF_SIZE; place++) {
        METRO_SCOPE;
        item *const object = item_for_place(&self, place);
        metro_array_set(metro_get(shelf), place, object);
        metro_set(table[place % TABLE_SIZE], object);
    }
    for (size_t i = 0; i < COUNT_OF(mailboxes); i++)
        mailboxes[i] = make_pinned();
}

static void end(void)
{
    for (size_t place = 0; place < SHELF_SIZE; place++)
        checked_at(metro_array_get(metro_get(shelf), place), place);
    check_item(metro_get(counter), increments);
    while (pop())
        continue;
    CHECK(stacked_count == 0 && stacked_id_sum == 0);
    for (size_t i = 0; i < COUNT_OF(mailboxes); i++)
        release_pinned(mailboxes[i]);
    CHECK(metro_root_remove_array(table, TABLE_SIZE) == 0 && metro_root_remove(&shelf) == 0);
    CHECK(metro_root_remove(&counter) == 0 && metro_root_remove(&stack) == 0);
}

const family sharing_family = {
    begin, end, {use_table, use_shelf, increment, use_stack, hand_over_pin}};
