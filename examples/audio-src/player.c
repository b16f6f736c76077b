#include "player.h"

#include "ticks.h"

#include <math.h>
#include <sys/prctl.h>

#define PRIORITY 10
#define LEAD_NS (SECOND / 100)
#define STATIC_BLOCKS 64 /* more than one callback uses */

static block *allocate_block(void)
{
    return metro_new(block);
}

static block *reuse_block(void)
{
    static block pool[STATIC_BLOCKS];
    static size_t taken;
    block *const b = &pool[taken++ % STATIC_BLOCKS];
    *b = (block){{0}};
    return b;
}

static bool callback(player *p, uint64_t number)
{
    METRO_SCOPE;
    packet *const last = metro_get(p->newest);
    if (!last)
        return synth_render(p->patch, reuse_block) != NULL;

    const block *const mix = synth_render(p->patch, allocate_block);
    packet *const fresh = mix ? metro_new(packet) : NULL;
    if (!fresh)
        return false;
    fresh->number = number;
    for (size_t i = 0; i < BLOCK_SAMPLES; i++)
        fresh->samples[i] = (int16_t)lrintf(fmaxf(-1, fminf(1, mix->samples[i])) * INT16_MAX);
    metro_set(last->next, fresh);
    metro_set(p->newest, fresh);
    return true;
}

static void play_blocks(player *p)
{
    const uint64_t origin_ns = metro_now() + LEAD_NS;
    for (uint64_t n = 0; n < p->blocks; n++) {
        const uint64_t start_ns = origin_ns + tick_ns(n, BLOCKS_PER_SECOND);
        const uint64_t deadline_ns = origin_ns + tick_ns(n + p->buffers, BLOCKS_PER_SECOND);
        /* A late callback is not skipped, so one long delay can miss several deadlines. */
        sleep_until(start_ns);
        p->lost += !callback(p, n);
        if (p->stall_every && (n + 1) % p->stall_every == 0)
            sleep_until(deadline_ns + 1);

        const uint64_t end_ns = metro_now();
        metro_trace_deadline(p->name, start_ns, deadline_ns);
        p->missed += end_ns > deadline_ns;
        if (end_ns - start_ns > p->worst_ns)
            p->worst_ns = end_ns - start_ns;
    }
}

static void *play(void *argument)
{
    player *const p = argument;
    const struct sched_param priority = {.sched_priority = PRIORITY};
    p->has_priority = pthread_setschedparam(pthread_self(), SCHED_FIFO, &priority) == 0;
    prctl(PR_SET_TIMERSLACK, 1UL);
    /* From here on, an allocation never collects and never waits. */
    if (metro_set_realtime(true) == 0)
        play_blocks(p);
    else
        p->lost = p->blocks;
    atomic_store(&p->is_finished, true);
    return NULL;
}

int player_start(player *p)
{
    return pthread_create(&p->thread, NULL, play, p);
}

void player_join(player *p)
{
    pthread_join(p->thread, NULL);
}
