/* The index, which lives in the Metro heap: a hash table from each word to the files it is in.
 *
 * One thread builds an index in private and then publishes it. It never changes after that, so
 * readers take no lock. Nobody frees it: it is garbage once it is replaced and its last reader has
 * left. Every pointer returned here is held by the caller's scope. */
#ifndef WORDINDEX_INDEX_H
#define WORDINDEX_INDEX_H

#include "words.h"

#include <metro.h>

typedef struct posting {
    uint64_t file;
    uint64_t count;
} posting;

typedef struct posting_list {
    uint32_t length;
    uint32_t capacity;
    posting items[]; /* in order of file */
} posting_list;
METRO_TYPE(posting_list);

typedef struct entry entry;
struct entry {
    METRO_HANDLE(entry) next; /* in the same bucket */
    METRO_HANDLE(posting_list) postings;
    uint64_t count;
    uint32_t hash;
    uint32_t length;
    char text[];
};
METRO_TYPE(entry, next, postings);

/* Arrays of arraylets: however long, they need no contiguous memory. */
METRO_HANDLE_ARRAY(entry_array, entry);
METRO_HANDLE_ARRAY(name_array, char);

typedef struct word_index {
    METRO_HANDLE(entry_array) buckets; /* a power of two of them */
    METRO_HANDLE(name_array) file_names;
    uint64_t files;
    uint64_t words;
    uint64_t distinct_words;
    uint64_t fingerprint; /* of the input: indexes that share it must give the same answers */
} word_index;
METRO_TYPE(word_index, buckets, file_names);

/* These give NULL or false when memory runs out. A word belongs to the file last added. */
word_index *index_new(void);
bool index_add_file(word_index *index, const char *name);
bool index_add_word(word_index *index, const spelling *word);

/* Registers the root through which indexes are published. */
bool index_init(void);
void index_publish(const word_index *index);
const word_index *index_published(void);

/* NULL if the word is in no file. */
entry *index_find(const word_index *index, const spelling *word);
const char *index_file_name(const word_index *index, uint64_t file);

/* For `for (const entry *e = index_next(index, &at, NULL); e; e = index_next(index, &at, e))`, with
 * `at` starting at zero. The loop calls metro_keep to stay in constant space. */
const entry *index_next(const word_index *index, size_t *bucket, const entry *previous);

static inline uint64_t mix(uint64_t digest, uint64_t value)
{
    digest = (digest ^ value) * UINT64_C(0x9e3779b97f4a7c15);
    return digest ^ digest >> 32;
}

#endif
