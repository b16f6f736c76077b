#include "editor.h"

#include "ticks.h"

#include <errno.h>
#include <math.h>
#include <pthread.h>

#define DRONE_HERTZ 150
#define DRONE_GAIN 0.25
#define NOTE_GAIN 0.08
#define MAX_NOTES 8
#define NOTE_NS (SECOND / 8)
#define UNDO_STEPS 4096 /* so the collector has a few megabytes to trace */

METRO_HANDLE_ARRAY(undo_history, unit);

/* These belong to the editor's thread while it runs. */
static METRO_HANDLE(undo_history) history;
static voice *drone;
static uint64_t rate;
static uint64_t notes_played;
static edit_counts counts;

static pthread_t thread;
static _Atomic bool is_stopping;

/* A sine, with that much of its second and third harmonics. */
static wave *make_wave(double brightness)
{
    wave *const w = metro_new(wave);
    for (size_t i = 0; w && i < WAVE_SAMPLES; i++) {
        const double angle = 2 * M_PI * (double)i / WAVE_SAMPLES;
        const double overtones = sin(2 * angle) / 2 + sin(3 * angle) / 3;
        w->samples[i] = (float)((sin(angle) + brightness * overtones) / (1 + brightness));
    }
    return w;
}

/* `source` is an oscillator's wave or another unit's input. NULL there gives NULL, as does running
 * out of memory, so a whole chain needs one test. */
static unit *make_unit(unit_kind kind, double setting, void *source)
{
    unit *const u = source ? metro_new(unit) : NULL;
    unit_state *const state = u ? metro_new(unit_state) : NULL;
    if (!state)
        return NULL;
    u->kind = kind;
    u->setting = setting;
    metro_set(u->state, state);
    metro_set(u->shape, metro_cast(wave, source));
    metro_set(u->input, metro_cast(unit, source));
    return u;
}

static voice *make_voice(unit *output)
{
    voice *const v = output ? metro_new(voice) : NULL;
    if (v)
        metro_set(v->output, output);
    return v;
}

static bool add_note(voice *after)
{
    static const double ratios[] = {4, 6, 5, 8, 4.5, 6, 20.0 / 3, 5, 9, 8, 6};
    METRO_SCOPE;
    const double hertz = DRONE_HERTZ * ratios[notes_played++ % (sizeof ratios / sizeof *ratios)];
    unit *const tone = make_unit(UNIT_OSCILLATOR, hertz, make_wave(0));
    voice *const v =
        make_voice(make_unit(UNIT_PLUCK, NOTE_GAIN, make_unit(UNIT_LOW_PASS, 1, tone)));
    if (!v)
        return false;
    metro_set(v->next, metro_get(after->next));
    metro_set(after->next, v);
    return true;
}

voice *editor_make_patch(unsigned notes)
{
    voice *const patch = make_voice(
        make_unit(UNIT_GAIN, DRONE_GAIN, make_unit(UNIT_OSCILLATOR, DRONE_HERTZ, make_wave(0))));
    while (patch && notes--)
        if (!add_note(patch))
            return NULL;
    return patch;
}

/* A voice that is cut out still leads on, so the player may be on it. Returns how many are left. */
static size_t remove_faded_notes(void)
{
    METRO_SCOPE;
    size_t left = 0;
    for (voice *before = drone, *v; (v = metro_get(before->next));) {
        if (atomic_load(&metro_get(metro_get(v->output)->state)->has_faded)) {
            metro_set(before->next, metro_get(v->next));
        } else {
            before = v;
            left++;
        }
    }
    return left;
}

static bool reshape_note(voice *v, double brightness)
{
    METRO_SCOPE;
    unit *const old_filter = metro_get(metro_get(v->output)->input);
    unit *const tone = metro_clone(metro_get(old_filter->input));
    unit *const filter = metro_clone(old_filter);
    unit *const output = metro_clone(metro_get(v->output));
    wave *const shape = make_wave(brightness);
    if (!tone || !filter || !output || !shape)
        return false;
    metro_set(tone->shape, shape);
    filter->setting = 0.2 + 0.7 * brightness;
    metro_set(filter->input, tone);
    metro_set(output->input, filter);
    metro_array_set(metro_get(history), counts.made % UNDO_STEPS,
                    metro_exchange(v->output, output));
    return true;
}

static bool edit(uint64_t elapsed_ns, uint64_t *next_note_ns)
{
    METRO_SCOPE;
    const size_t notes = remove_faded_notes();
    if (!notes || (notes < MAX_NOTES && elapsed_ns >= *next_note_ns)) {
        *next_note_ns = elapsed_ns + NOTE_NS;
        return add_note(drone);
    }
    voice *v = metro_get(drone->next);
    for (size_t skip = counts.made % notes; skip--;)
        v = metro_get(v->next);
    return reshape_note(v, (1 - cos((double)elapsed_ns / (double)SECOND)) / 2);
}

static void *edit_loop(void *unused)
{
    const uint64_t start_ns = metro_now();
    uint64_t next_note_ns = NOTE_NS;
    uint64_t tick = 0;
    do {
        const uint64_t elapsed_ns = tick_ns(tick++, rate);
        sleep_until(start_ns + elapsed_ns);
        if (edit(elapsed_ns, &next_note_ns))
            counts.made++;
        else
            counts.failed++;
    } while (!atomic_load(&is_stopping));
    return unused;
}

int editor_start(voice *patch, uint64_t edits_per_second)
{
    METRO_SCOPE;
    undo_history *const empty = metro_new_array(undo_history, UNDO_STEPS);
    if (!empty || metro_root_add(&history) != 0)
        return errno;
    metro_set(history, empty);
    drone = patch;
    rate = edits_per_second;
    return pthread_create(&thread, NULL, edit_loop, NULL);
}

edit_counts editor_stop(void)
{
    atomic_store(&is_stopping, true);
    pthread_join(thread, NULL);
    return counts;
}
