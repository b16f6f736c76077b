#include "prof/commands.h"

#include "prof/words.h"

#include <stdlib.h>
#include <string.h>

#define TEBIBYTE (UINT64_C(1) << 40)

int next_option(int argc, char **argv, const char *shorts, const struct option *longs,
                const char *help)
{
    const int letter = getopt_long(argc, argv, shorts, longs, NULL);
    if (letter == 'h') {
        fputs(help, stdout);
        exit(close_output(stdout, "the help"));
    }
    if (letter == ':')
        exit(complain("%s needs a value", argv[optind - 1]));
    if (letter == '?')
        exit(complain("%s has no option \"%s\"; see metro-prof %s --help", argv[0],
                      optopt && strncmp(argv[optind - 1], "--", 2) != 0
                          ? phrase_of("-%c", optopt).text
                          : argv[optind - 1],
                      argv[0]));
    return letter;
}

static _Noreturn void refuse(const char *flag, const char *expects, const char *text)
{
    exit(complain("%s must be %s, not \"%.80s\"", flag, expects, text));
}

/* The whole text as one trimmed word, or else nothing. */
static mtr_text word_of(const char *text)
{
    mtr_setting first;
    mtr_setting second;
    const bool is_one = mtr_conf_next(&text, &first) && !mtr_conf_next(&text, &second);
    return is_one && !first.value.length ? first.key : (mtr_text){"", 0};
}

uint64_t time_argument(const char *flag, const char *text)
{
    uint64_t ns;
    if (!mtr_parse_time(word_of(text), &ns) || !ns || ns > 3600 * MTR_SECOND)
        refuse(flag, "a time from 1ns to 3600s, with its unit, such as 500us", text);
    return ns;
}

uint64_t size_argument(const char *flag, const char *text)
{
    uint64_t bytes;
    if (!mtr_parse_size(word_of(text), &bytes) || bytes < 1024 || bytes > TEBIBYTE)
        refuse(flag, "a size from 1K to 1T, such as 256M", text);
    return bytes;
}

uint64_t rate_argument(const char *flag, const char *text)
{
    uint64_t rate;
    if (!mtr_parse_rate(word_of(text), &rate) || rate < 1024 || rate > TEBIBYTE)
        refuse(flag, "a rate from 1K/s to 1T/s, such as 50M/s", text);
    return rate;
}

double share_argument(const char *flag, const char *text, double least, double most)
{
    double share;
    if (!mtr_parse_share(word_of(text), &share) || share < least || share > most)
        refuse(flag, phrase_of("a share from %g to %g, such as 0.7 or 70%%", least, most).text,
               text);
    return share;
}
