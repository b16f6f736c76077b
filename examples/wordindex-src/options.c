#include "options.h"

#include "clock.h"
#include "console.h"

#include <errno.h>
#include <getopt.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#define DEFAULT_SECONDS 6
#define DEFAULT_RATE 5000
#define MOST 1000000

void options_print_help(void)
{
    printf("usage: wordindex [OPTION...] PATH...\n"
           "Indexes the words in text files and folders, in the Metro heap. Then one thread\n"
           "answers queries at a fixed rate while another, after resting for the first\n"
           "quarter of the time, rebuilds the index over and over. Prints the query latency\n"
           "of both periods, and what the collector did.\n"
           "\n"
           "  --seconds S   how long to answer queries (default %d); 0 just indexes once\n"
           "  --passes N    rebuild the index exactly N times, however long that takes\n"
           "  --rate N      queries a second (default %d)\n"
           "  --query WORD  at the end, print its count and top files; may be repeated\n"
           "  --dump        at the end, print WORD<tab>COUNT for every word, unsorted; the\n"
           "                summary goes to stderr, and --seconds defaults to 0\n"
           "  --help        print this\n"
           "\n"
           "A word is an unbroken run of A-Z, a-z, 0-9, _ and characters from U+00C0 up,\n"
           "except the spaces, punctuation, symbols and emoji U+2000-2BFF, U+3000-3003,\n"
           "U+FE00-FE6F, U+FEFF-FF0F and U+1F000-1FAFF. Case matters. Accents, markup and\n"
           "color codes get no special treatment. A word longer than %u bytes of UTF-8\n"
           "is cut to the whole characters that fit.\n"
           "\n"
           "Text is UTF-8, or UTF-16 if it starts with that byte-order mark. Malformed bytes\n"
           "separate words. A file with a NUL character in its first 64 KiB is binary.\n"
           "Binary files, pipes, devices and symbolic links inside folders are skipped and\n"
           "counted. A file that is named twice is indexed twice.\n"
           "\n"
           "METRO_CONF tunes the collector, as in METRO_CONF=heap_limit:256M,quantum:50us.\n"
           "Ctrl-C ends the run early, with the summary.\n"
           "\n"
           "Exit status: 0 success, even if some files were unreadable; 1 no words, out of\n"
           "memory or output failed; 2 a bad option, PATH or METRO_CONF; 3 a wrong answer.\n",
           DEFAULT_SECONDS, DEFAULT_RATE, MAX_WORD_BYTES);
}

static bool parse_seconds(const char *text, uint64_t *ns)
{
    char *end;
    const double seconds = strtod(text, &end);
    if (end == text || *end || !(seconds >= 0 && seconds <= MOST)) {
        complain(text, "--seconds takes a number from 0 to %d, such as 2.5", MOST);
        return false;
    }
    *ns = (uint64_t)(seconds * (double)SECOND);
    return true;
}

static bool parse_count(const char *name, const char *text, uint64_t *count)
{
    char *end;
    const long long value = strtoll(text, &end, 10);
    if (*end || value < 1 || value > MOST) {
        complain(text, "%s takes a whole number from 1 to %d", name, MOST);
        return false;
    }
    *count = (uint64_t)value;
    return true;
}

static bool add_query(options *chosen, const char *text)
{
    if (spell(&chosen->queries[chosen->query_count++], text))
        return true;
    complain(text, "--query takes one word; --help says what a word is");
    return false;
}

/* Above every character, so that optopt tells a short option from a long one. */
enum {
    OPTION_SECONDS = 256,
    OPTION_PASSES,
    OPTION_RATE,
    OPTION_QUERY,
    OPTION_DUMP,
    OPTION_HELP,
};

static const struct option long_options[] = {
    {"seconds", required_argument, NULL, OPTION_SECONDS},
    {"passes", required_argument, NULL, OPTION_PASSES},
    {"rate", required_argument, NULL, OPTION_RATE},
    {"query", required_argument, NULL, OPTION_QUERY},
    {"dump", no_argument, NULL, OPTION_DUMP},
    {"help", no_argument, NULL, OPTION_HELP},
    {0},
};

static bool apply(options *chosen, int option, const char *as_typed)
{
    switch (option) {
    case OPTION_SECONDS:
        return parse_seconds(optarg, &chosen->duration_ns);
    case OPTION_PASSES:
        return parse_count("--passes", optarg, &chosen->passes);
    case OPTION_RATE:
        return parse_count("--rate", optarg, &chosen->rate);
    case OPTION_QUERY:
        return add_query(chosen, optarg);
    case OPTION_DUMP:
        chosen->dump = true;
        return true;
    case OPTION_HELP:
    case 'h':
        chosen->help = true;
        return true;
    case ':':
        complain(as_typed, "needs a value");
        return false;
    default: {
        const char letter[] = {'-', (char)optopt, '\0'};
        complain(optopt && optopt < OPTION_SECONDS ? letter : as_typed,
                 "no such option; try --help");
        return false;
    }
    }
}

static bool paths_exist(char *const *paths)
{
    if (!*paths) {
        complain(NULL, "name at least one file or folder to index; try --help");
        return false;
    }
    bool all_exist = true;
    for (struct stat status; *paths; paths++) {
        if (stat(*paths, &status) != 0) {
            complain(*paths, "%s", strerror(errno));
            all_exist = false;
        }
    }
    return all_exist;
}

bool options_parse(options *chosen, int argc, char **argv)
{
    *chosen = (options){.duration_ns = UINT64_MAX, .rate = DEFAULT_RATE};
    chosen->queries = calloc((size_t)argc, sizeof(spelling));
    if (!chosen->queries) {
        complain(NULL, "%s", strerror(errno));
        return false;
    }
    /* The colon silences getopt, whose messages would not be escaped. */
    for (int option; (option = getopt_long(argc, argv, ":h", long_options, NULL)) != -1;)
        if (!apply(chosen, option, argv[optind - 1]))
            return false;
    if (chosen->duration_ns == UINT64_MAX)
        chosen->duration_ns = chosen->dump ? 0 : DEFAULT_SECONDS * SECOND;
    chosen->paths = argv + optind;
    return chosen->help || paths_exist(chosen->paths);
}
