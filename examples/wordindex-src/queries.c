/* An answer is checked in two ways. Its postings must add up to the word's count. And it must equal
 * the last answer for that word, which is kept outside the heap, unless the files have changed. */
#include "queries.h"

#include "clock.h"
#include "index.h"

#include <pthread.h>
#include <stdatomic.h>
#include <sys/prctl.h>

#define PROBES 4096U

typedef struct probe {
    spelling word;
    uint64_t digest;      /* of the last answer */
    uint64_t fingerprint; /* of the index that gave it */
} probe;

/* These belong to the query thread while it runs, and otherwise to the main thread. */
static probe probes[PROBES];
static uint32_t probe_count;
static query_results results;
static uint64_t rate;

static pthread_t thread;
static bool is_started;
static _Atomic bool is_stopping;
static _Atomic uint64_t reindexing_since_ns = UINT64_MAX;
static _Atomic uint64_t answered;

/* Reads all of an entry into *digest. False if it contradicts itself. */
static bool read_entry(const word_index *index, const entry *e, uint64_t *digest)
{
    METRO_SCOPE;
    const posting_list *const list = metro_get(e->postings);
    if (!list || list->length > list->capacity)
        return false;
    uint64_t count = 0;
    uint64_t weighted = 0;
    uint64_t least_file = 0;
    for (const posting *p = list->items; p < list->items + list->length; p++) {
        if (p->file < least_file || p->file >= index->files)
            return false;
        least_file = p->file + 1;
        count += p->count;
        weighted += mix(p->file << 32, p->count);
    }
    *digest = mix(weighted, count);
    return count == e->count;
}

static void judge(bool is_right, const char *word)
{
    results.checks++;
    if (!is_right && !results.wrong_answers++)
        spell(&results.first_wrong, word);
}

static void ask(probe *question)
{
    /* This scope keeps the index alive even if a newer one is published meanwhile. */
    METRO_SCOPE;
    const word_index *const index = index_published();
    const entry *const e = index_find(index, &question->word);
    uint64_t digest = 0;
    const bool is_sound = !e || read_entry(index, e, &digest);
    const bool has_changed = index->fingerprint != question->fingerprint;
    judge(is_sound && (has_changed || digest == question->digest), question->word.text);
    question->digest = digest;
    question->fingerprint = index->fingerprint;
}

void queries_prepare(void)
{
    METRO_SCOPE;
    const word_index *const index = index_published();
    uint64_t words_passed = 0;
    size_t at = 0;
    for (const entry *e = index_next(index, &at, NULL); e; e = index_next(index, &at, e)) {
        words_passed += e->count;
        while (probe_count < PROBES && probe_count * index->words < words_passed * PROBES) {
            probe *const question = &probes[probe_count++];
            question->fingerprint = index->fingerprint;
            const bool is_word = spell(&question->word, e->text);
            judge(is_word && read_entry(index, e, &question->digest), e->text);
        }
        metro_keep(index, e);
    }
}

static void *query_loop(void *unused)
{
    /* By default the kernel may wake a sleeper 50 us late, which would be most of the latency. */
    prctl(PR_SET_TIMERSLACK, 1UL);
    const uint64_t start_ns = now_ns();
    for (uint64_t n = 0;; n++) {
        /* Timed from when it is due, not from when it starts: a stall then counts against every
         * query that it holds up, and not just one. */
        const uint64_t due_ns = start_ns + n / rate * SECOND + n % rate * SECOND / rate;
        while (now_ns() < due_ns)
            sleep_until(due_ns);
        if (atomic_load(&is_stopping)) {
            results.behind_ns = now_ns() - due_ns;
            return unused;
        }
        ask(&probes[mix(0, n) % PROBES]);
        const bool is_idle = due_ns < atomic_load(&reindexing_since_ns);
        histogram_add(is_idle ? &results.idle : &results.reindexing, now_ns() - due_ns);
        atomic_store_explicit(&answered, n + 1, memory_order_relaxed);
    }
}

bool queries_start(uint64_t per_second)
{
    rate = per_second;
    is_started = pthread_create(&thread, NULL, query_loop, NULL) == 0;
    return is_started;
}

void queries_note_reindexing(void)
{
    atomic_store(&reindexing_since_ns, now_ns());
}

uint64_t queries_answered(void)
{
    return atomic_load_explicit(&answered, memory_order_relaxed);
}

/* Finds what a sample could miss: an entry that was lost, or is damaged. */
static void audit(void)
{
    METRO_SCOPE;
    const word_index *const index = index_published();
    if (!index)
        return;
    uint64_t words = 0;
    uint64_t distinct_words = 0;
    size_t at = 0;
    for (const entry *e = index_next(index, &at, NULL); e; e = index_next(index, &at, e)) {
        uint64_t digest;
        judge(read_entry(index, e, &digest), e->text);
        words += e->count;
        distinct_words++;
        metro_keep(index, e);
    }
    judge(words == index->words && distinct_words == index->distinct_words, "");
}

const query_results *queries_finish(void)
{
    atomic_store(&is_stopping, true);
    if (is_started)
        pthread_join(thread, NULL);
    for (uint32_t i = 0; i < probe_count; i++)
        ask(&probes[i]);
    audit();
    return &results;
}
