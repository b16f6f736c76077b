/* queue [BATCHES]: one thread makes messages and another reads them, so each dies on a thread that
 * did not allocate it. They pass in batches, through a bounded queue under a mutex. */
#include "workload.h"

#include <pthread.h>

#define QUEUE_LENGTH 64U
#define BATCH_LENGTH 1024U
#define BODY_SIZES 24U

typedef struct message message;
struct message {
    METRO_HANDLE(message) next;
    METRO_HANDLE(uint64_t) body;
    uint64_t words;
};
METRO_TYPE(message, next, body);

static struct {
    pthread_mutex_t lock;
    pthread_cond_t changed;
    uint64_t added;
    uint64_t taken;
    METRO_HANDLE(message) batches[QUEUE_LENGTH];
} queue = {.lock = PTHREAD_MUTEX_INITIALIZER, .changed = PTHREAD_COND_INITIALIZER};

static message *make_batch(uint64_t *seed)
{
    METRO_SCOPE;
    message *head = NULL;
    for (uint32_t i = 0; i < BATCH_LENGTH; i++) {
        const uint64_t words = 1 + next_random(seed) % BODY_SIZES;
        uint64_t *const body = needed(metro_new_bytes(words * sizeof *body));
        for (uint64_t word = 0; word < words; word++)
            body[word] = *seed + word;
        message *const added = needed(metro_new(message));
        added->words = words;
        metro_set(added->body, body);
        metro_set(added->next, head);
        head = metro_keep(added);
    }
    metro_return(head);
}

static void *produce(void *batches)
{
    uint64_t seed = 1;
    for (uint64_t i = 0; i < *(const uint64_t *)batches; i++) {
        METRO_SCOPE;
        message *const batch = make_batch(&seed);
        pthread_mutex_lock(&queue.lock);
        while (queue.added - queue.taken == QUEUE_LENGTH)
            pthread_cond_wait(&queue.changed, &queue.lock);
        metro_set(queue.batches[queue.added++ % QUEUE_LENGTH], batch);
        pthread_mutex_unlock(&queue.lock);
        pthread_cond_signal(&queue.changed);
    }
    return NULL;
}

static uint64_t consume(void)
{
    METRO_SCOPE;
    pthread_mutex_lock(&queue.lock);
    while (queue.added == queue.taken)
        pthread_cond_wait(&queue.changed, &queue.lock);
    message *it = metro_get(queue.batches[queue.taken % QUEUE_LENGTH]);
    metro_set(queue.batches[queue.taken++ % QUEUE_LENGTH], NULL);
    pthread_mutex_unlock(&queue.lock);
    pthread_cond_signal(&queue.changed);

    uint64_t sum = 0;
    while (it) {
        uint64_t *const body = metro_get(it->body);
        for (uint64_t word = 0; word < it->words; word++)
            sum += body[word];
        message *const next = metro_get(it->next);
        release(body);
        release(it);
        it = metro_keep(next);
    }
    return sum;
}

int main(int argc, char **argv)
{
    uint64_t batches = (uint64_t)argument(argc, argv, 1, 10000);
    const stopwatch watch = stopwatch_start();
    for (uint32_t i = 0; i < QUEUE_LENGTH; i++)
        if (metro_root_add(&queue.batches[i]) != 0)
            give_up("metro_root_add");
    pthread_t producer;
    if (pthread_create(&producer, NULL, produce, &batches) != 0)
        give_up("cannot start a thread");
    uint64_t check = 0;
    for (uint64_t i = 0; i < batches; i++)
        check = digest(check, consume());
    pthread_join(producer, NULL);
    report_run(watch, check);
    return 0;
}
