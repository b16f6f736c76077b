/* Chained tables. metro_hash stays the same when a key moves, so nothing is ever hashed twice. */
#include "table.h"

#include "text.h"

#include <math.h>
#include <string.h>

#define FIRST_BUCKETS 8
#define FEW_SYMBOLS 2048
#define BYTES_PER_SYMBOL 128 /* roughly */
#define MAX_HASHED_PARTS 32  /* which also ends the hashing of a circular key */

/* Keys are names, and contents are weak boxes of symbols. */
static METRO_HANDLE(hash_table) symbols;

hash_table *table_new(table_kind kind)
{
    hash_table *const table = NEW(hash_table);
    table->kind = kind;
    if (kind == TABLE_WEAK)
        metro_set(table->weak, allocated(metro_weak_map_new()));
    else
        metro_set(table->chains, allocated(metro_new_array(buckets, FIRST_BUCKETS)));
    return table;
}

static uint32_t hash_eqv(value key)
{
    const real *const r = metro_cast(real, key);
    if (!r)
        return metro_hash(key);
    int64_t bits = 0;
    if (!isnan(r->number))
        memcpy(&bits, &r->number, sizeof bits);
    return metro_hash(metro_from_int(bits / 8));
}

static uint32_t hash_equal(value key, int *parts_left)
{
    if (--*parts_left < 0)
        return 0;
    if (metro_cast(string, key))
        return string_hash(key);
    if (is_pair(key)) {
        const uint32_t first = hash_equal(car(key), parts_left);
        return first + 31 * hash_equal(cdr(key), parts_left);
    }
    const vector *const v = metro_cast(vector, key);
    if (!v)
        return hash_eqv(key);
    uint32_t hash = 0;
    for (size_t i = 0; *parts_left > 0 && i < v->length; i++)
        hash = 31 * hash + hash_equal(metro_get(v->items[i]), parts_left);
    return hash;
}

static uint32_t hash_of(const hash_table *table, value key)
{
    return table->kind == TABLE_EQV ? hash_eqv(key) : hash_equal(key, &(int){MAX_HASHED_PARTS});
}

static size_t bucket_of(const buckets *chains, uint32_t hash)
{
    return hash & (metro_array_length(chains) - 1);
}

static entry *find(const hash_table *table, value key, uint32_t hash)
{
    METRO_SCOPE;
    const buckets *const chains = metro_get(table->chains);
    bool (*const is_same)(value, value) = table->kind == TABLE_EQV ? is_eqv : is_equal;
    for (entry *e = metro_array_get(chains, bucket_of(chains, hash)); e;
         e = metro_keep(metro_get(e->next)))
        if (e->hash == hash && is_same(metro_get(e->key), key))
            metro_return(e);
    return NULL;
}

static void link_entry(buckets *chains, entry *e)
{
    const size_t bucket = bucket_of(chains, e->hash);
    metro_set(e->next, metro_array_get(chains, bucket));
    metro_array_set(chains, bucket, e);
}

static void unlink_entry(hash_table *table, const entry *gone)
{
    METRO_SCOPE;
    buckets *const chains = metro_get(table->chains);
    const size_t bucket = bucket_of(chains, gone->hash);
    METRO_LOCAL(entry, before, metro_array_get(chains, bucket));
    table->count--;
    if (before == gone) {
        metro_array_set(chains, bucket, metro_get(gone->next));
        return;
    }
    while (metro_get(before->next) != gone)
        metro_aim(before, metro_get(before->next));
    metro_set(before->next, metro_get(gone->next));
}

/* The visitor may unlink or relink the entry that it is given. */
static void each_entry(const buckets *chains, void (*visit)(entry *, value), value data)
{
    METRO_SCOPE;
    for (size_t i = 0; i < metro_array_length(chains); i++) {
        for (entry *e = metro_array_get(chains, i), *next; e; e = metro_keep(next)) {
            next = metro_get(e->next);
            visit(e, data);
        }
    }
}

static void move_entry(entry *e, value chains)
{
    link_entry(chains, e);
}

static size_t capacity_of(const hash_table *table)
{
    return metro_array_length(metro_get(table->chains));
}

static void grow(hash_table *table)
{
    buckets *const larger = allocated(metro_new_array(buckets, 2 * capacity_of(table)));
    each_entry(metro_exchange(table->chains, larger), move_entry, larger);
}

value table_get(const hash_table *table, value key)
{
    METRO_SCOPE;
    if (table->kind == TABLE_WEAK)
        metro_return(metro_weak_map_get(metro_get(table->weak), key));
    const entry *const e = find(table, key, hash_of(table, key));
    metro_return(e ? metro_get(e->content) : NULL);
}

void table_set(hash_table *table, value key, value content)
{
    METRO_SCOPE;
    if (table->kind == TABLE_WEAK) {
        if (metro_weak_map_set(metro_get(table->weak), key, content) != 0)
            fail_memory();
        return;
    }
    const uint32_t hash = hash_of(table, key);
    entry *e = find(table, key, hash);
    if (!content) {
        if (e)
            unlink_entry(table, e);
        return;
    }
    if (!e) {
        if (table->count == capacity_of(table))
            grow(table);
        e = NEW(entry);
        e->hash = hash;
        metro_set(e->key, key);
        link_entry(metro_get(table->chains), e);
        table->count++;
    }
    metro_set(e->content, content);
}

static void list_entry(entry *e, value entries)
{
    queue_add(entries, cons(metro_get(e->key), metro_get(e->content)));
}

value table_entries(const hash_table *table)
{
    queue *const entries = queue_new();
    if (table->kind == TABLE_WEAK) {
        const metro_weak_map *const map = metro_get(table->weak);
        METRO_SCOPE;
        uint64_t cursor = 0;
        for (value key, content; metro_weak_map_next(map, &cursor, &key, &content); metro_keep(map))
            queue_add(entries, cons(key, content));
    } else {
        each_entry(metro_get(table->chains), list_entry, entries);
    }
    return queue_finish(entries, NIL);
}

size_t table_count(const hash_table *table)
{
    return table->kind == TABLE_WEAK ? length_of(table_entries(table)) : table->count;
}

void symbols_start(void)
{
    if (metro_root_add(&symbols) != 0)
        fail_memory();
    metro_set(symbols, table_new(TABLE_EQUAL));
}

static void drop_if_dead(entry *e, value table)
{
    const weak_box *const box = metro_get(e->content);
    if (!metro_weak_get(box->content))
        unlink_entry(table, e);
}

/* Growing when half is still alive keeps the cost of these sweeps constant for each symbol. */
static void make_room_for_symbol(hash_table *table)
{
    if (table->count < capacity_of(table))
        return;
    /* To the collector, a dead symbol's entry and name are live. Left alone, the heap would grow
     * for them, and the table for want of collections. So collect once they are much of the heap.
     */
    struct metro_stats stats;
    metro_stats(&stats, sizeof stats);
    if (table->count * BYTES_PER_SYMBOL > stats.live_bytes / 4 && table->count > FEW_SYMBOLS)
        metro_collect();
    each_entry(metro_get(table->chains), drop_if_dead, table);
    if (table->count > capacity_of(table) / 2)
        grow(table);
}

symbol *intern(string *name)
{
    METRO_SCOPE;
    hash_table *const table = metro_get(symbols);
    const weak_box *const known = table_get(table, name);
    symbol *s = known ? metro_weak_get(known->content) : NULL;
    if (s)
        metro_return(s);

    string *const own_name = substring(name, 0, name->length);
    s = NEW(symbol);
    metro_set(s->name, own_name);
    make_room_for_symbol(table);
    table_set(table, own_name, make_weak_box(s));
    metro_return(s);
}

symbol *intern_utf8(const char *name)
{
    return intern(string_from_utf8(name));
}
