#include "synth.h"

#define ATTACK_SAMPLES 240.0
#define FADE_SAMPLES 36000.0

/* Each of these updates what the unit carries: a phase, the last output, or an age in samples. */
static double oscillate(const wave *shape, double hertz, double *phase)
{
    const double position = *phase * WAVE_SAMPLES;
    const size_t index = (size_t)position;
    const double before = (double)shape->samples[index];
    const double after = (double)shape->samples[(index + 1) % WAVE_SAMPLES];
    *phase += hertz / SAMPLE_RATE;
    if (*phase >= 1)
        *phase -= 1;
    return before + (after - before) * (position - (double)index);
}

static double smooth(double input, double openness, double *last)
{
    return *last += (input - *last) * openness;
}

static double pluck(double *age)
{
    const double left = ++*age < FADE_SAMPLES ? 1 - *age / FADE_SAMPLES : 0;
    return *age < ATTACK_SAMPLES ? *age / ATTACK_SAMPLES : left * left * left;
}

/* NOLINTNEXTLINE(misc-no-recursion): a chain is three units long */
static block *render(const unit *u, block_source *new_block)
{
    METRO_SCOPE;
    const wave *const shape = metro_get(u->shape);
    const block *const input = shape ? NULL : render(metro_get(u->input), new_block);
    block *const output = shape || input ? new_block() : NULL;
    if (!output)
        return NULL;

    unit_state *const state = metro_get(u->state);
    for (size_t i = 0; i < BLOCK_SAMPLES; i++) {
        double sample =
            shape ? oscillate(shape, u->setting, &state->carried) : (double)input->samples[i];
        if (u->kind == UNIT_LOW_PASS)
            sample = smooth(sample, u->setting, &state->carried);
        else if (u->kind != UNIT_OSCILLATOR)
            sample *= u->setting * (u->kind == UNIT_PLUCK ? pluck(&state->carried) : 1);
        output->samples[i] = (float)sample;
    }
    if (u->kind == UNIT_PLUCK && state->carried >= FADE_SAMPLES)
        atomic_store_explicit(&state->has_faded, true, memory_order_relaxed);
    metro_return(output);
}

block *synth_render(const voice *first, block_source *new_block)
{
    METRO_SCOPE;
    block *const mix = new_block();
    if (!mix)
        return NULL;
    for (const voice *v = first; v; v = metro_keep(metro_get(v->next), mix)) {
        const block *const part = render(metro_get(v->output), new_block);
        if (!part)
            return NULL;
        for (size_t i = 0; i < BLOCK_SAMPLES; i++)
            mix->samples[i] += part->samples[i];
    }
    metro_return(mix);
}
