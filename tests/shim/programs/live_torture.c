/* `torture CHECKS`: threads move the only pointers to their blocks from place to place, as fast as
 * they can, while the first thread loses a block now and then and asks for check after check. Each
 * answer must be the known loss. SEED fixes the choices, though not their timing. */
#include "live.h"

#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <unistd.h>

#define MOVERS 3
#define TOKENS 24
#define HEAP_PLACES 64
#define CHECKS_PER_LOSS 4

/* No other block has an odd size, so no sum of others passes for a number of these. */
#define LOST_BYTES 3001

typedef struct token {
    struct token *child; /* or NULL */
    uint64_t serial;
} token;

typedef token *volatile place;

/* A token is in exactly one of the places that `homes` names, or else in hand. */
typedef struct mover {
    uint64_t random;
    place *homes[TOKENS];
    place *heap[HEAP_PLACES]; /* each a block of TOKENS places, in pages of their own */
    place *stack;
    place *arena;
    place *shared;
    int pipe_ends[2];
    int events;
} mover;

static _Atomic bool is_over;
static _Atomic uint64_t move_count;
static place globals[MOVERS][TOKENS];
static _Thread_local place thread_locals[TOKENS];
static uint64_t seed;

static uint64_t below(mover *self, uint64_t limit)
{
    self->random = self->random * 6364136223846793005U + 1442695040888963407U;
    return (self->random >> 33) % limit;
}

static void dawdle(mover *self)
{
    for (volatile uint64_t left = below(self, 2000); left; left--)
        continue;
}

static token *new_token(uint64_t serial, size_t depth)
{
    token *first = NULL;
    while (depth--) {
        token *const next = malloc(16 * (1 + serial % 40));
        *next = (token){first, serial};
        first = next;
    }
    return first;
}

static NOINLINE token *through_vector_register(token *held, uint64_t turns)
{
    __asm__ volatile("movq %0, %%xmm9; xor %k0, %k0; 1: dec %1; jnz 1b;"
                     "movq %%xmm9, %0; pxor %%xmm9, %%xmm9"
                     : "+r"(held), "+r"(turns)
                     :
                     : "xmm9", "cc");
    return held;
}

static NOINLINE token *through_realloc(mover *self, place *from)
{
    place *carrier = malloc(64);
    carrier[3] = *from;
    *from = NULL;
    for (size_t i = 0; i < 4; i++)
        carrier = realloc((void *)(uintptr_t)carrier, (size_t)64 << below(self, 11));
    token *const held = carrier[3];
    free((void *)(uintptr_t)carrier);
    return held;
}

static NOINLINE token *through_mremap(mover *self, place *from)
{
    const size_t pages = 1 + below(self, 4);
    place *carrier = (void *)map_pages(pages * PAGE);
    carrier[7] = *from;
    *from = NULL;
    dawdle(self);
    carrier = mremap((void *)(uintptr_t)carrier, pages * PAGE, 16 * PAGE, MREMAP_MAYMOVE);
    REQUIRE(carrier != MAP_FAILED && mprotect((void *)(uintptr_t)carrier, PAGE, PROT_NONE) == 0);
    dawdle(self);
    REQUIRE(mprotect((void *)(uintptr_t)carrier, PAGE, PROT_READ) == 0);
    token *const held = carrier[7];
    REQUIRE(munmap((void *)(uintptr_t)carrier, 16 * PAGE) == 0);
    return held;
}

static NOINLINE token *through_pipe(mover *self, place *from)
{
    REQUIRE(write(self->pipe_ends[1], (const void *)(uintptr_t)from, sizeof *from) == sizeof *from);
    *from = NULL;
    dawdle(self);
    REQUIRE(read(self->pipe_ends[0], (void *)(uintptr_t)from, sizeof *from) == sizeof *from);
    return *from;
}

static NOINLINE token *through_epoll(mover *self, place *from)
{
    struct epoll_event entry = {EPOLLOUT, {*from}};
    REQUIRE(epoll_ctl(self->events, EPOLL_CTL_ADD, self->pipe_ends[1], &entry) == 0);
    entry.data.ptr = *from = NULL;
    opaque(&entry);
    scrub();
    dawdle(self);
    REQUIRE(epoll_wait(self->events, &entry, 1, 1000000) == 1 &&
            epoll_ctl(self->events, EPOLL_CTL_DEL, self->pipe_ends[1], NULL) == 0);
    return entry.data.ptr;
}

static void *hand_back(void *held)
{
    return held;
}

static NOINLINE token *through_thread(place *from)
{
    pthread_t thread;
    REQUIRE(pthread_create(&thread, NULL, hand_back, *from) == 0);
    *from = NULL;
    scrub();
    void *held;
    REQUIRE(pthread_join(thread, &held) == 0);
    return held;
}

static token *carry(mover *self, place *from)
{
    const uint64_t way = below(self, 200);
    token *held = way == 0   ? through_thread(from)
                  : way < 4  ? through_mremap(self, from)
                  : way < 8  ? through_pipe(self, from)
                  : way < 12 ? through_epoll(self, from)
                  : way < 24 ? through_realloc(self, from)
                             : *from;
    *from = NULL;
    if (way % 4 == 0)
        held = through_vector_register(held, 1 + below(self, 2000));
    if (way % 16 == 1)
        held = realloc(held, (size_t)16 << below(self, 12));
    /* Turn the chain round, so that a pointer moves from child to parent. */
    if (way % 8 == 2) {
        token *const child = held->child;
        held->child = child->child;
        child->child = held;
        held = child;
    }
    return held;
}

static NOINLINE void move_one(mover *self, size_t number)
{
    const size_t index = below(self, TOKENS);
    token *const held = carry(self, self->homes[index]);
    REQUIRE(held->serial == index && held->child->child->serial == index);
    place *const rows[] = {self->stack, thread_locals, globals[number],
                           self->arena + below(self, 16) * PAGE / sizeof(place), self->shared};
    const uint64_t row = below(self, 12);
    self->homes[index] = (row < 5 ? rows[row] : self->heap[below(self, HEAP_PLACES)]) + index;
    *self->homes[index] = held;
}

static void *move_tokens(void *unused)
{
    static _Atomic size_t next_number;
    const size_t number = next_number++;
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, NULL);
    place stack[TOKENS] = {0};
    mover self = {.random = seed + number, .stack = stack, .arena = (void *)map_pages(16 * PAGE)};
    self.shared = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    self.events = epoll_create1(0);
    REQUIRE(pipe(self.pipe_ends) == 0);
    for (size_t i = 0; i < HEAP_PLACES; i++)
        self.heap[i] = malloc(2 * PAGE);
    for (size_t i = 0; i < TOKENS; i++)
        *(self.homes[i] = &stack[i]) = new_token(i, 3);
    announce();
    for (uint64_t moves = 1; !is_over; moves++, move_count++) {
        move_one(&self, number);
        /* The check needs a CPU too. */
        if (moves % 16 == 0)
            usleep(300);
    }
    scrub();
    announce_and_block();
    return unused;
}

static void torture(void)
{
    const uint64_t check_count = strtoull(argument, NULL, 10);
    const char *const given = getenv("SEED");
    seed = given ? strtoull(given, NULL, 10) : now_ms();
    printf("seed %llu\n", (unsigned long long)seed);
    fflush(stdout);
    /* Before the movers can leave a stale pointer to where these will lie. */
    const size_t loss_count = (check_count + CHECKS_PER_LOSS - 1) / CHECKS_PER_LOSS;
    place *const doomed = malloc(loss_count * sizeof *doomed);
    for (size_t i = 0; i < loss_count; i++)
        doomed[i] = malloc(LOST_BYTES);
    for (size_t i = 0; i < MOVERS; i++) {
        start_thread(move_tokens);
        await_announcement();
    }
    for (uint64_t i = 0; i < check_count; i++) {
        doomed[i / CHECKS_PER_LOSS] = NULL;
        scrub();
        const answer *const got = check_now();
        const uint64_t lost = i / CHECKS_PER_LOSS + 1;
        if (got->has_failed || got->blocks != lost || got->bytes != lost * LOST_BYTES) {
            printf("with %llu lost, the answer was:\n%s", (unsigned long long)lost, got->text);
            fflush(stdout);
            _exit(1);
        }
    }
    is_over = true;
    for (size_t i = 0; i < MOVERS; i++)
        await_announcement();
    free((void *)(uintptr_t)doomed);
    printf("%llu moves\n", (unsigned long long)move_count);
}

const scenario live_torture_scenarios[] = {
    {NAMED(torture)},
    {0},
};
