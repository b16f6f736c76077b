/* The real-time thread. A timer stands in for a sound card, and calls back for each block. */
#ifndef AUDIO_PLAYER_H
#define AUDIO_PLAYER_H

#include "synth.h"

#include <pthread.h>

#define BLOCKS_PER_SECOND (SAMPLE_RATE / BLOCK_SAMPLES)

/* The player adds to a list of these and never waits, however far behind its reader is. */
typedef struct packet {
    METRO_HANDLE(struct packet) next;
    uint64_t number; /* one is skipped if there was no memory for it */
    int16_t samples[BLOCK_SAMPLES];
} packet;
METRO_TYPE(packet, next);

typedef struct player {
    /* Set by the caller, who holds the patch until player_join. */
    const voice *patch;
    METRO_HANDLE(packet) newest; /* a root; if it is null, nothing is allocated or kept */
    const char *name;            /* of its deadlines in a trace */
    uint64_t blocks;
    uint64_t buffers;     /* a block is due this many periods after its callback is */
    uint64_t stall_every; /* callbacks, or 0 */

    /* Set by the thread. */
    uint64_t missed;
    uint64_t lost;     /* for want of memory */
    uint64_t worst_ns; /* from when a callback was due to start until it ended */
    bool has_priority;
    _Atomic bool is_finished;
    pthread_t thread;
} player;

/* Returns 0, or an error number. */
int player_start(player *p);
void player_join(player *p);

#endif
