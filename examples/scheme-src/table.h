/* Hash tables, and the table of symbols. */
#ifndef SCHEME_TABLE_H
#define SCHEME_TABLE_H

#include "value.h"

typedef enum table_kind {
    TABLE_EQV,
    TABLE_EQUAL,
    TABLE_WEAK, /* by identity; an entry lasts as long as its key */
} table_kind;

typedef struct entry {
    METRO_HANDLE(struct entry) next;
    METRO_ANY key;
    METRO_ANY content;
    uint32_t hash;
} entry;
METRO_TYPE(entry, next, key, content);

/* An array is made of small chunks, so a large table needs no contiguous memory. */
METRO_HANDLE_ARRAY(buckets, entry);

typedef struct hash_table {
    table_kind kind;
    size_t count;
    METRO_HANDLE(buckets) chains;
    METRO_HANDLE(metro_weak_map) weak; /* in place of the two above */
} hash_table;
METRO_TYPE(hash_table, chains, weak);

hash_table *table_new(table_kind kind);

/* NULL stands for no entry, in both. */
value table_get(const hash_table *table, value key);
void table_set(hash_table *table, value key, value content);

/* An association list. */
value table_entries(const hash_table *table);
size_t table_count(const hash_table *table);

void symbols_start(void);

/* The one symbol with this name. The table does not keep it alive. */
symbol *intern(string *name);
symbol *intern_utf8(const char *name);

#endif
