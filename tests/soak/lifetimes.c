/* Weak handles, weak maps and finalizers: nothing goes too early, too late, or twice. */
#include "soak/exercises.h"

#include <poll.h>
#include <pthread.h>

/* The cycle that was running, the one that finds it dead, and one for a count read just before. */
#define CYCLES_TO_DIE 3
#define CHAIN_LENGTH 3

typedef enum fate {
    UNUSED,
    KEPT,
    DROPPED,
    FINALIZING,
    OVER
} fate;

/* An object that only its actor can reach, until a finalizer has it. */
typedef struct mortal {
    item_handle strong;
    METRO_WEAK(item) weak;
    METRO_HANDLE(metro_finalizer) finalizer;
    uint64_t id;
    uint64_t dropped_cycle;
    bool has_finalizer;
    _Atomic(fate) state;
} mortal;
METRO_TYPE(mortal, strong, weak, finalizer);

static mortal mortals[MOST_ACTORS][SLOTS];
static item_handle resurrected;
static _Atomic int64_t awaited_finalizers;

/* Each key of `keys` starts a chain of entries. A value is the next key, and points to its own. */
static METRO_HANDLE(metro_weak_map) map;
static item_handle keys[SLOTS];
static pthread_rwlock_t map_lock = PTHREAD_RWLOCK_INITIALIZER;

static void finalize(void *object, void *data)
{
    mortal *const dead = data;
    CHECK_CMP(atomic_exchange(&dead->state, FINALIZING), ==, DROPPED);
    const item *const remains = object;
    check_item(remains, dead->id);
    CHECK(metro_get(remains->link) == remains && !metro_weak_get(dead->weak));
    if (dead->id % 4 == 0) {
        checked_id(metro_exchange(resurrected, remains));
        count_event(RESURRECTED);
    }
    dead->state = OVER;
    awaited_finalizers--;
    count_event(FINALIZED);
}

static void give_birth(actor *self, mortal *it)
{
    item *const object = random_item(self);
    metro_set(object->link, object);
    metro_set(it->strong, object);
    CHECK(metro_weak_set(it->weak, object) == 0);
    it->id = object->id;
    it->has_finalizer = pick(self, 2);
    it->state = KEPT;
    if (it->has_finalizer) {
        metro_set(it->finalizer, metro_finalizer_add(object, finalize, it));
        CHECK(metro_get(it->finalizer));
        awaited_finalizers++;
    }
}

static void drop(mortal *it)
{
    {
        METRO_SCOPE;
        check_item(metro_get(it->strong), it->id);
        CHECK(metro_weak_get(it->weak) == metro_get(it->strong));
    }
    it->state = DROPPED;
    metro_set(it->strong, NULL);
    it->dropped_cycle = cycles_done();
}

/* A read that races with the end of marking gives null, or an object that is whole and stays so. */
static void try_to_revive(mortal *it)
{
    item *const object = metro_weak_get(it->weak);
    if (!object)
        return;
    metro_set(it->strong, object);
    CHECK_CMP(atomic_exchange(&it->state, KEPT), ==, DROPPED);
}

static bool is_overdue(const mortal *it)
{
    const uint64_t cycles = cycles_done();
    return cycles >= it->dropped_cycle + CYCLES_TO_DIE &&
           cycles - CYCLES_TO_DIE >= last_inspected_cycle();
}

static void watch_dying(actor *self, mortal *it)
{
    if (it->has_finalizer && it->id % 8 == 1 && metro_finalizer_cancel(metro_get(it->finalizer))) {
        it->has_finalizer = false;
        awaited_finalizers--;
        count_event(CANCELLED);
    } else if (it->id % 8 >= 6 && pick(self, 2)) {
        try_to_revive(it);
    } else if (is_overdue(it)) {
        CHECK(metro_weak_is_null(it->weak) && !metro_weak_get(it->weak));
        count_event(WEAK_CLEARED);
        if (!it->has_finalizer)
            it->state = OVER;
    }
}

static void live_and_die(actor *self)
{
    mortal *const it = &mortals[self->index][pick(self, SLOTS)];
    const fate state = it->state;
    if (state == UNUSED || state == OVER)
        give_birth(self, it);
    else if (state == KEPT && pick(self, 2))
        drop(it);
    else if (state == DROPPED)
        watch_dying(self, it);
}

static bool has_finalizers_queued(void)
{
    struct pollfd queue = {.fd = metro_finalizers_fd(), .events = POLLIN};
    CHECK(queue.fd >= 0);
    return poll(&queue, 1, 0) == 1;
}

static void run_finalizers(actor *self)
{
    if (pick(self, 8) == 0 && has_finalizers_queued())
        metro_finalizers_run(1 + pick(self, 8));
}

static void write_map(actor *self)
{
    if (pick(self, 4) || pthread_rwlock_trywrlock(&map_lock) != 0)
        return;
    metro_weak_map *const entries = metro_get(map);
    const size_t slot = pick(self, SLOTS);
    const item *key = random_item(self);
    const item *const old = metro_exchange(keys[slot], key);
    if (old && pick(self, 2)) {
        CHECK(metro_weak_map_set(entries, old, NULL) == 0);
        CHECK(!metro_weak_map_get(entries, old));
    }
    for (int i = 0; i < CHAIN_LENGTH; i++) {
        item *const value = make_item(key->id + 1);
        metro_set(value->link, key);
        CHECK(metro_weak_map_set(entries, key, value) == 0);
        key = value;
    }
    pthread_rwlock_unlock(&map_lock);
}

static void check_entry(const item *key, const item *value)
{
    check_item(value, checked_id(key) + 1);
    CHECK(metro_get(value->link) == key);
    count_event(ENTRY_FOUND);
}

/* Returns how many it saw, up to `most`. */
static size_t check_entries(size_t most)
{
    uint64_t cursor = 0;
    for (size_t count = 0;; count++) {
        METRO_SCOPE;
        void *key;
        void *value;
        if (count == most || !metro_weak_map_next(metro_get(map), &cursor, &key, &value))
            return count;
        check_entry(key, value);
    }
}

static void read_map(actor *self)
{
    if (pthread_rwlock_tryrdlock(&map_lock) != 0)
        return;
    const item *key = metro_get(keys[pick(self, SLOTS)]);
    for (int i = 0; key && i < CHAIN_LENGTH; i++) {
        const item *const value = metro_weak_map_get(metro_get(map), key);
        check_entry(key, value);
        key = value;
    }
    CHECK(!metro_weak_map_get(metro_get(map), shared_item(self)));
    if (pick(self, 16) == 0)
        check_entries(4);
    pthread_rwlock_unlock(&map_lock);
}

static void begin(void)
{
    for (size_t i = 0; i < MOST_ACTORS; i++)
        for (size_t slot = 0; slot < SLOTS; slot++)
            CHECK(metro_root_add_struct(mortal, &mortals[i][slot]) == 0);
    CHECK(metro_root_add(&map) == 0 && metro_root_add_array(keys, SLOTS) == 0);
    CHECK(metro_root_add(&resurrected) == 0);
    metro_set(map, metro_weak_map_new());
    metro_set(resurrected, make_item(0));
}

static void end(void)
{
    for (size_t i = 0; i < MOST_ACTORS; i++)
        for (size_t slot = 0; slot < SLOTS; slot++)
            if (mortals[i][slot].state == KEPT)
                drop(&mortals[i][slot]);
    CHECK(metro_root_remove_array(keys, SLOTS) == 0);
    metro_collect();
    CHECK_CMP(check_entries(1), ==, 0);
    CHECK(has_finalizers_queued() || !awaited_finalizers);
    metro_finalizers_run(SIZE_MAX);
    CHECK(!awaited_finalizers && !has_finalizers_queued());

    for (size_t i = 0; i < MOST_ACTORS; i++)
        for (size_t slot = 0; slot < SLOTS; slot++)
            CHECK(metro_root_remove_struct(mortal, &mortals[i][slot]) == 0);
    CHECK(metro_root_remove(&map) == 0 && metro_root_remove(&resurrected) == 0);
}

const family lifetimes_family = {
    begin, end, {live_and_die, live_and_die, run_finalizers, write_map, read_map}};
