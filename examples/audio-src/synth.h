/* The synthesizer's graph, which one thread plays while another edits it. They take no lock.
 *
 * A unit never changes. The editor builds a new chain of them and stores it in the voice, and the
 * player goes on with whichever chain it holds. Nobody has to work out when the old one is free. */
#ifndef AUDIO_SYNTH_H
#define AUDIO_SYNTH_H

#include <metro.h>

#include <stdatomic.h>

#define SAMPLE_RATE 48000
#define BLOCK_SAMPLES 64
#define WAVE_SAMPLES 256

typedef struct block {
    float samples[BLOCK_SAMPLES];
} block;
METRO_TYPE(block);

typedef struct wave {
    float samples[WAVE_SAMPLES];
} wave;
METRO_TYPE(wave);

/* What a unit carries from one block to the next. A unit's replacement shares it, so an edit makes
 * no click. Only the player writes it. */
typedef struct unit_state {
    double carried;
    _Atomic bool has_faded;
} unit_state;
METRO_TYPE(unit_state);

typedef enum unit_kind {
    UNIT_OSCILLATOR, /* the setting is its frequency, in hertz */
    UNIT_LOW_PASS,   /* from 0, closed, to 1, open */
    UNIT_GAIN,
    UNIT_PLUCK, /* a gain that rises at once, and fades within a second */
} unit_kind;

typedef struct unit {
    METRO_HANDLE(struct unit) input;
    METRO_HANDLE(wave) shape; /* an oscillator has this, and no input */
    METRO_HANDLE(unit_state) state;
    unit_kind kind;
    double setting;
} unit;
METRO_TYPE(unit, input, shape, state);

typedef struct voice {
    METRO_HANDLE(struct voice) next;
    METRO_HANDLE(unit) output;
} voice;
METRO_TYPE(voice, next, output);

/* Gives silence, or NULL. */
typedef block *block_source(void);

/* The next block of these voices together, or NULL if the source ran out. */
block *synth_render(const voice *first, block_source *new_block);

#endif
