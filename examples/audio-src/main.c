/* audio: a synthesizer whose real-time callback allocates.
 *
 * One thread plays (player.c), one edits what it plays (editor.c), and this one writes the file.
 * synth.h is the place to start reading. */
#include "editor.h"
#include "player.h"
#include "ticks.h"
#include "wav.h"

#include <getopt.h>
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define EXIT_USAGE 2
#define HEAP_BYTES (UINT64_C(16) << 20)
#define RESERVE_BYTES (UINT64_C(2) << 20)
#define WRITE_EVERY_NS (SECOND / 50)
#define USUAL_NOTES 6 /* as many as the editor keeps sounding */

enum {
    SECONDS,
    EDITS,
    BUFFERS,
    STALL_EVERY,
    SETTING_COUNT,
};

static struct setting {
    const char *name;
    double chosen;
    double least;
    double most;
    const char *help;
} settings[SETTING_COUNT] = {
    [SECONDS] = {"seconds", 5, 0.01, 3600, "the length of each of the two runs"},
    [EDITS] = {"edits", 2000, 1, 1000000, "edits of the graph a second"},
    [BUFFERS] = {"buffers", 1, 1, 1000000, "a block is due this many periods after its call"},
    [STALL_EVERY] = {"stall-every", 0, 0, 1000000, "make every Nth callback late on purpose"},
};

static void print_help(void)
{
    printf("usage: audio [OPTION...] FILE.wav\n"
           "Runs a synthesizer on a real-time thread, %d samples a callback at %d Hz, twice.\n"
           "The first run allocates nothing, so its missed deadlines are the machine's own. In\n"
           "the second, every callback allocates its buffers while another thread edits the\n"
           "graph, and the sound goes to FILE.wav.\n\n",
           BLOCK_SAMPLES, SAMPLE_RATE);
    for (const struct setting *s = settings; s < settings + SETTING_COUNT; s++)
        printf("  --%s N%*s%s (default %.0f)\n", s->name, 13 - (int)strlen(s->name), "", s->help,
               s->chosen);
    puts("\nExit status: 0 success, even with missed deadlines; 1 out of memory, or the file\n"
         "could not be written; 2 a bad option or METRO_CONF.");
}

static bool choose(struct setting *s, const char *text)
{
    char *end;
    const bool is_whole = s != &settings[SECONDS];
    s->chosen = strtod(text, &end);
    if (end != text && !*end && s->chosen >= s->least && s->chosen <= s->most &&
        (!is_whole || s->chosen == floor(s->chosen)))
        return true;
    fprintf(stderr, "audio: --%s takes a %snumber from %g to %.0f\n", s->name,
            is_whole ? "whole " : "", s->least, s->most);
    return false;
}

/* Returns the file's name, or exits. */
static const char *parse_arguments(int argc, char **argv)
{
    struct option options[SETTING_COUNT + 2] = {[SETTING_COUNT] = {"help", no_argument, NULL, 'h'}};
    for (int i = 0; i < SETTING_COUNT; i++)
        options[i] = (struct option){settings[i].name, required_argument, NULL, i};
    for (int option; (option = getopt_long(argc, argv, "h", options, NULL)) != -1;) {
        if (option == 'h') {
            print_help();
            exit(EXIT_SUCCESS);
        }
        if (option >= SETTING_COUNT || !choose(&settings[option], optarg))
            exit(EXIT_USAGE);
    }
    if (optind + 1 != argc) {
        fputs("audio: name one WAV file to write; try --help\n", stderr);
        exit(EXIT_USAGE);
    }
    return argv[optind];
}

static void require(int error, const char *subject)
{
    if (error) {
        fprintf(stderr, "audio: %s: %s\n", subject, strerror(error));
        exit(EXIT_FAILURE);
    }
}

static void prepare(player *p, const char *name, const voice *patch)
{
    require(patch ? 0 : ENOMEM, "cannot make the patch");
    p->patch = patch;
    p->name = name;
    p->blocks = (uint64_t)llround(settings[SECONDS].chosen * SAMPLE_RATE / BLOCK_SAMPLES);
    p->buffers = (uint64_t)settings[BUFFERS].chosen;
    p->stall_every = (uint64_t)settings[STALL_EVERY].chosen;
}

static void write_silence(FILE *file, uint64_t blocks)
{
    static const int16_t silence[BLOCK_SAMPLES];
    while (blocks--)
        wav_write_samples(file, silence, BLOCK_SAMPLES);
}

/* Plays, and follows the list of packets. Those behind the one that it holds are garbage. */
static void record(player *p, FILE *file)
{
    METRO_SCOPE;
    METRO_LOCAL(packet, last, metro_new(packet));
    require(last && metro_root_add(&p->newest) == 0 ? 0 : ENOMEM, "cannot start recording");
    metro_set(p->newest, last);
    require(player_start(p), "cannot start the player");

    uint64_t written = 0;
    for (bool was_finished = false; !was_finished;) {
        sleep_until(metro_now() + WRITE_EVERY_NS);
        was_finished = atomic_load(&p->is_finished);
        while (metro_keep(metro_get(last->next))) {
            metro_aim(last, metro_get(last->next));
            write_silence(file, last->number - written);
            wav_write_samples(file, last->samples, BLOCK_SAMPLES);
            written = last->number + 1;
        }
        require(ferror(file) ? errno : 0, "cannot write the file");
    }
    player_join(p);
    write_silence(file, p->blocks - written);
    metro_root_remove(&p->newest);
}

static void print_run(const player *p)
{
    printf("%-14s %9" PRIu64 " %7" PRIu64 " %9.0f\n", p->name, p->blocks, p->missed,
           (double)p->worst_ns / 1000);
}

static void print_summary(const player *quiet, const player *live, edit_counts edits)
{
    struct metro_stats stats;
    metro_stats(&stats, sizeof stats);
    printf("%-14s %9s %7s %9s\n", "run", "callbacks", "missed", "worst us");
    print_run(quiet);
    print_run(live);
    printf("deadline: %.0f us, %s real-time priority\n",
           (double)tick_ns(live->buffers, BLOCKS_PER_SECOND) / 1000,
           live->has_priority ? "with" : "and the system refused");
    printf("%" PRIu64 " edits, %.1f MiB allocated, %" PRIu64 " collections\n", edits.made,
           (double)stats.allocated_bytes / (1 << 20), stats.cycles);
}

int main(int argc, char **argv)
{
    const char *const path = parse_arguments(argc, argv);
    /* With the whole heap touched beforehand, no callback takes a page fault on it. */
    if (metro_init(&(metro_config){
            .heap_limit = HEAP_BYTES, .realtime_reserve = RESERVE_BYTES, .prefault = true}) != 0)
        return EXIT_USAGE;
    FILE *const file = fopen(path, "wb");
    require(file ? 0 : errno, path);

    METRO_SCOPE;
    static player quiet;
    prepare(&quiet, "no allocation", editor_make_patch(USUAL_NOTES));
    require(player_start(&quiet), "cannot start the player");
    player_join(&quiet);

    static player live;
    voice *const patch = editor_make_patch(1);
    prepare(&live, "allocating", patch);
    wav_write_header(file, SAMPLE_RATE, (uint32_t)live.blocks * BLOCK_SAMPLES);
    require(editor_start(patch, (uint64_t)settings[EDITS].chosen), "cannot start the editor");
    record(&live, file);
    const edit_counts edits = editor_stop();
    require(ferror(file) || fclose(file) != 0 ? errno : 0, "cannot write the file");

    print_summary(&quiet, &live, edits);
    if (live.lost || edits.failed) {
        fprintf(stderr,
                "audio: out of memory: %" PRIu64 " blocks are silent, and %" PRIu64
                " edits were not made\n",
                live.lost, edits.failed);
        return EXIT_FAILURE;
    }
    return EXIT_SUCCESS;
}
