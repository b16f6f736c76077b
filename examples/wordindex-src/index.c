#include "index.h"

#include <string.h>

#define FIRST_LENGTH 64U

static METRO_HANDLE(const word_index) published;

bool index_init(void)
{
    return metro_root_add(&published) == 0;
}

/* A thread that gets the index from the root sees all that was written before this store. */
void index_publish(const word_index *index)
{
    metro_set(published, index);
}

const word_index *index_published(void)
{
    return metro_get(published);
}

word_index *index_new(void)
{
    METRO_SCOPE;
    word_index *const index = metro_new(word_index);
    entry_array *const buckets = metro_new_array(entry_array, FIRST_LENGTH);
    name_array *const names = metro_new_array(name_array, FIRST_LENGTH);
    if (!index || !buckets || !names)
        return NULL;
    metro_set(index->buckets, buckets);
    metro_set(index->file_names, names);
    metro_return(index);
}

static size_t bucket_of(const entry_array *buckets, uint32_t hash)
{
    return hash & (metro_array_length(buckets) - 1);
}

entry *index_find(const word_index *index, const spelling *word)
{
    METRO_SCOPE;
    const entry_array *const buckets = metro_get(index->buckets);
    entry *const first = metro_array_get(buckets, bucket_of(buckets, word->hash));

    /* A chain is short, and walking it neither allocates nor blocks. So borrow: the entries that
     * are passed over are only peeked, and metro_return holds the one that is wanted. */
    METRO_BORROW;
    for (entry *e = first; e; e = metro_peek(e->next))
        if (e->hash == word->hash && e->length == word->length &&
            memcmp(e->text, word->text, word->length) == 0)
            metro_return(e);
    return NULL;
}

const char *index_file_name(const word_index *index, uint64_t file)
{
    METRO_SCOPE;
    const name_array *const names = metro_get(index->file_names);
    metro_return(metro_array_get(names, file));
}

const entry *index_next(const word_index *index, size_t *bucket, const entry *previous)
{
    METRO_SCOPE;
    const entry_array *const buckets = metro_get(index->buckets);
    const entry *e = previous ? metro_get(previous->next) : NULL;
    while (!e && *bucket < metro_array_length(buckets))
        e = metro_array_get(buckets, (*bucket)++);
    metro_return(e);
}

static bool make_room_for_name(word_index *index)
{
    METRO_SCOPE;
    const name_array *const old = metro_get(index->file_names);
    if (index->files < metro_array_length(old))
        return true;
    name_array *const grown = metro_new_array(name_array, 2 * index->files);
    if (!grown)
        return false;
    for (size_t i = 0; i < index->files; i++) {
        METRO_SCOPE;
        metro_array_set(grown, i, metro_array_get(old, i));
    }
    metro_set(index->file_names, grown);
    return true;
}

bool index_add_file(word_index *index, const char *name)
{
    METRO_SCOPE;
    char *const copy = metro_new_bytes(strlen(name) + 1);
    if (!copy || !make_room_for_name(index))
        return false;
    name_array *const names = metro_get(index->file_names);
    metro_array_set(names, index->files++, strcpy(copy, name));
    index->fingerprint = mix(index->fingerprint, UINT64_MAX);
    return true;
}

static void link_entry(entry_array *buckets, entry *e)
{
    METRO_SCOPE;
    const size_t bucket = bucket_of(buckets, e->hash);
    metro_set(e->next, metro_array_get(buckets, bucket));
    metro_array_set(buckets, bucket, e);
}

static bool make_room_for_entry(word_index *index)
{
    METRO_SCOPE;
    const entry_array *const old = metro_get(index->buckets);
    const size_t length = metro_array_length(old);
    if (index->distinct_words < length)
        return true;
    entry_array *const grown = metro_new_array(entry_array, 2 * length);
    if (!grown)
        return false;
    for (size_t i = 0; i < length; i++) {
        METRO_SCOPE;
        for (entry *e = metro_array_get(old, i); e;) {
            entry *const next = metro_get(e->next);
            link_entry(grown, e);
            e = metro_keep(next);
        }
    }
    metro_set(index->buckets, grown);
    return true;
}

static entry *add_entry(word_index *index, const spelling *word)
{
    METRO_SCOPE;
    entry *const e = metro_new_flex(entry, text, word->length + 1);
    if (!e || !make_room_for_entry(index))
        return NULL;
    e->hash = word->hash;
    e->length = word->length;
    memcpy(e->text, word->text, word->length);
    link_entry(metro_get(index->buckets), e);
    index->distinct_words++;
    metro_return(e);
}

/* The list that is outgrown is simply dropped, which makes garbage of every size. */
static posting_list *grow_postings(entry *e, const posting_list *old)
{
    const uint32_t capacity = old ? old->capacity + old->capacity / 2 + 1 : 1;
    posting_list *const grown = metro_new_flex(posting_list, items, capacity);
    if (!grown)
        return NULL;
    grown->capacity = capacity;
    if (old) {
        grown->length = old->length;
        memcpy(grown->items, old->items, old->length * sizeof(posting));
    }
    metro_set(e->postings, grown);
    return grown;
}

bool index_add_word(word_index *index, const spelling *word)
{
    METRO_SCOPE;
    entry *e = index_find(index, word);
    if (!e)
        e = add_entry(index, word);
    if (!e)
        return false;

    const uint64_t file = index->files - 1;
    posting_list *list = metro_get(e->postings);
    if (!list || list->items[list->length - 1].file != file) {
        if (!list || list->length == list->capacity)
            list = grow_postings(e, list);
        if (!list)
            return false;
        list->items[list->length++].file = file;
    }
    list->items[list->length - 1].count++;
    e->count++;
    index->words++;
    index->fingerprint = mix(index->fingerprint, word->hash);
    return true;
}
