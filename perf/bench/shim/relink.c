/* usage: relink MIB
 *
 * Keeps MIB of blocks in queues, in an order that has nothing to do with their addresses, and loses
 * a known few. A thread moves blocks from queue to queue, as fast as it can, and reads the
 * clock between any two moves.
 *
 * Each line on stdin is answered with the longest gap by that clock since the line before, and the
 * rate of moves. The line "lsan" first runs LeakSanitizer's check. */
#include <inttypes.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define BLOCK_BYTES 128
#define BLOCKS_PER_QUEUE 128
#define LOST_BLOCKS 1000

extern int lsan_check(void) __asm__("__lsan_do_recoverable_leak_check") __attribute__((weak));

typedef struct node {
    struct node *next;
    uint64_t payload[BLOCK_BYTES / sizeof(uint64_t) - 1];
} node;

typedef struct queue {
    node *first;
    node *last;
} queue;

static queue *queues;
static size_t queue_count;
static _Atomic uint64_t longest_ns;
static _Atomic uint64_t move_count;

static uint64_t now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

static queue *any_queue(void)
{
    static uint64_t state = 1;
    state = state * 6364136223846793005U + 1442695040888963407U;
    return &queues[(state >> 32) * queue_count >> 32];
}

static void append(queue *to, node *added)
{
    added->next = NULL;
    *(to->first ? &to->last->next : &to->first) = added;
    to->last = added;
}

static void *relink(void *unused)
{
    for (uint64_t last_ns = now_ns(), moves = 0;;) {
        const uint64_t time_ns = now_ns();
        if (time_ns - last_ns > atomic_load_explicit(&longest_ns, memory_order_relaxed))
            longest_ns = time_ns - last_ns;
        last_ns = time_ns;
        queue *const from = any_queue();
        node *const moved = from->first;
        if (!moved)
            continue;
        from->first = moved->next;
        append(any_queue(), moved);
        atomic_store_explicit(&move_count, ++moves, memory_order_relaxed);
    }
    return unused;
}

/* On a thread of its own, so that no stale pointer is left. The lost blocks are spread evenly. */
static void *build(void *unused)
{
    const size_t count = queue_count * BLOCKS_PER_QUEUE;
    for (size_t i = 0, lost = 0; i < count + LOST_BLOCKS; i++) {
        node *volatile const block = calloc(1, sizeof(node));
        if (!block)
            abort();
        for (size_t j = 0; j < sizeof block->payload / sizeof *block->payload; j++)
            block->payload[j] = i + j;
        if (lost < LOST_BLOCKS && i % (count / LOST_BLOCKS) == 1)
            lost++;
        else
            append(any_queue(), block);
    }
    return unused;
}

int main(int argc, char **argv)
{
    queue_count =
        argc > 1 ? (strtoul(argv[1], NULL, 10) << 20) / BLOCK_BYTES / BLOCKS_PER_QUEUE : 0;
    pthread_t thread;
    if (!queue_count || !(queues = calloc(queue_count, sizeof *queues)) ||
        pthread_create(&thread, NULL, build, NULL) != 0 || pthread_join(thread, NULL) != 0 ||
        pthread_create(&thread, NULL, relink, NULL) != 0) {
        fputs("usage: relink MIB, with that much memory free\n", stderr);
        return 2;
    }
    uint64_t since_ns = now_ns();
    uint64_t moves_before = 0;
    for (char line[16]; fgets(line, sizeof line, stdin); fflush(stdout)) {
        if (strcmp(line, "lsan\n") == 0 && lsan_check)
            lsan_check();
        /* A gap is known only once the thread runs again. */
        for (const uint64_t seen = move_count; move_count < seen + 2;)
            usleep(100);
        const uint64_t moves = move_count;
        printf("%.3f %.0f\n", (double)atomic_exchange(&longest_ns, 0) / 1e6,
               (double)(moves - moves_before) * 1e9 / (double)(now_ns() - since_ns));
        since_ns = now_ns();
        moves_before = moves;
    }
    _exit(0);
}
