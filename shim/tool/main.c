/* The command line. Each flag becomes the setting of the same name in METRO_LEAKS. */
#include "common/findings.h"
#include "tool/ask.h"
#include "tool/launch.h"
#include "tool/reporter.h"
#include "tool/support.h"
#include "tool/suppressions.h"

#include <getopt.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static const char usage[] =
    "usage: metro-leaks [OPTION...] -- PROGRAM [ARGUMENT...]\n"
    "       metro-leaks --check PID\n"
    "Runs PROGRAM, and reports the memory that nothing points to when it exits.\n"
    "--check asks a process that runs under metro-leaks for a check now.\n"
    "\n"
    "  --stacks all|sampled     unwind every allocation (the default), or only some\n"
    "  --depth N                keep N frames of a stack, up to 256; by default 64\n"
    "  --exit-code N            the exit status on a leak, by default 23; 0 keeps PROGRAM's\n"
    "  --children yes|no        also check child processes; by default yes\n"
    "  --suppressions FILE      leaks to pass over, in LeakSanitizer's or Valgrind's form\n"
    "  --output FILE            write the report there instead of to stderr\n"
    "  --json FILE              also write it as JSON\n"
    "  --html FILE              also write it as a web page\n"
    "  --folded FILE            also write folded stacks, for a flame graph\n"
    "  --gen-suppressions FILE  also write a suppression for each leak\n"
    "  --debug-dir FOLDER       also look there for separate debug files\n"
    "  --help, --version\n"
    "\n"
    "While it runs:\n"
    "  --every TIME             check that often, as in 30s\n"
    "  --listen                 wait for --check on a thread, so that it needs no ptrace\n"
    "  --pause TIME             the longest stop of its threads; by default from 4ms\n"
    "  --quantum TIME           the longest run of a check; by default 250us\n"
    "  --utilization SHARE      what a check leaves of its core; by default 0.7\n"
    "  --method auto|userfaultfd|fork\n"
    "  --trace FILE             record the pauses, for metro-prof\n"
    "\n"
    "%p in an output's name becomes the process id. The exit status is 125 if the check failed.\n";

enum {
    FLAG_PLAIN = 1,
    FLAG_OUTPUT, /* its value may hold %p and %% */
    FLAG_NUMBER, /* its value may hold a space or % */
    FLAG_CHECK,
    FLAG_HELP = 'h',
    FLAG_VERSION = 'V',
};

static const struct option flags[] = {
    {"stacks", required_argument, NULL, FLAG_PLAIN},
    {"depth", required_argument, NULL, FLAG_PLAIN},
    {"exit-code", required_argument, NULL, FLAG_PLAIN},
    {"children", required_argument, NULL, FLAG_PLAIN},
    {"suppressions", required_argument, NULL, FLAG_PLAIN},
    {"debug-dir", required_argument, NULL, FLAG_PLAIN},
    {"output", required_argument, NULL, FLAG_OUTPUT},
    {"json", required_argument, NULL, FLAG_OUTPUT},
    {"html", required_argument, NULL, FLAG_OUTPUT},
    {"folded", required_argument, NULL, FLAG_OUTPUT},
    {"gen-suppressions", required_argument, NULL, FLAG_OUTPUT},
    {"every", required_argument, NULL, FLAG_NUMBER},
    {"listen", no_argument, NULL, FLAG_PLAIN},
    {"pause", required_argument, NULL, FLAG_NUMBER},
    {"quantum", required_argument, NULL, FLAG_NUMBER},
    {"utilization", required_argument, NULL, FLAG_NUMBER},
    {"method", required_argument, NULL, FLAG_PLAIN},
    {"trace", required_argument, NULL, FLAG_OUTPUT},
    {"check", required_argument, NULL, FLAG_CHECK},
    {"help", no_argument, NULL, FLAG_HELP},
    {"version", no_argument, NULL, FLAG_VERSION},
    {0},
};

static mtr_settings settings;
static char options[MTR_MAX_SETTINGS_BYTES];
static size_t options_length;

static void add_setting(const char *origin, mtr_setting setting)
{
    const int key_length = (int)setting.key.length;
    const int value_length = (int)setting.value.length;
    const char *const problem = mtr_settings_apply(&settings, setting);
    if (problem)
        mtr_die("%s%.*s%s%.*s' %s", origin, key_length < 80 ? key_length : 80, setting.key.start,
                value_length ? "=" : "", value_length < 80 ? value_length : 80, setting.value.start,
                problem);
    const size_t room = sizeof options - options_length;
    options_length +=
        (size_t)snprintf(options + options_length, room, "%s%.*s=%.*s", options_length ? "," : "",
                         key_length, setting.key.start, value_length, setting.value.start);
    if (options_length >= sizeof options)
        mtr_die("the options are longer than the limit of 32 KiB");
}

static void add_flag(const struct option *flag, const char *value)
{
    char *const escaped = mtr_zeroed(strlen(value) + 1, 3);
    size_t length = 0;
    for (const char *at = value; *at; at++) {
        if (flag->val == FLAG_OUTPUT && at[0] == '%' && (at[1] == 'p' || at[1] == '%')) {
            escaped[length++] = *at++;
            escaped[length++] = *at;
        } else if (mtr_path_must_escape(*at) && !(flag->val == FLAG_NUMBER && strchr(" %", *at))) {
            length += (size_t)sprintf(escaped + length, "%%%02X", (unsigned char)*at);
        } else {
            escaped[length++] = *at;
        }
    }
    add_setting("'--", (mtr_setting){{flag->name, strlen(flag->name)}, {escaped, length}});
}

/* Under another metro-leaks, that one's files are taken, and this run starts afresh. */
static void add_inherited(void)
{
    const char *text = getenv("METRO_LEAKS");
    mtr_settings outer = mtr_default_settings();
    mtr_complaint complaint;
    if (mtr_settings_parse(&outer, text, &complaint) && outer.first_pid)
        return;
    for (mtr_setting setting; text && mtr_conf_next(&text, &setting);)
        add_setting("METRO_LEAKS: '", setting);
}

/* A bad line is better named now than after a long run. */
static void check_suppressions(void)
{
    static mtr_suppressions all;
    mtr_complaint left_to_the_shim;
    mtr_settings_parse_lsan(&settings, getenv("LSAN_OPTIONS"), &left_to_the_shim);
    bool good = true;
    for (size_t i = 0; i < settings.suppression_count; i++) {
        char path[2 * PATH_MAX];
        if (mtr_path_expand(settings.suppressions[i], (uint32_t)getpid(), path, sizeof path))
            good &= mtr_suppressions_load(&all, path);
    }
    if (!good)
        exit(MTR_EXIT_FAILED);
}

static int print(const char *text)
{
    return fputs(text, stdout) >= 0 && fflush(stdout) == 0 ? EXIT_SUCCESS : MTR_EXIT_FAILED;
}

int main(int argument_count, char **arguments)
{
    if (argument_count == 2 && strcmp(arguments[1], MTR_REPORT_FLAG) == 0)
        return mtr_report_findings();

    settings = mtr_default_settings();
    add_inherited();
    opterr = 0;
    for (;;) {
        const char *const word = arguments[optind];
        int index = 0;
        const int flag = getopt_long(argument_count, arguments, "+:h", flags, &index);
        if (flag == -1)
            break;
        if (flag == FLAG_HELP || flag == FLAG_VERSION)
            return print(flag == FLAG_HELP ? usage : "metro-leaks " PACKAGE_VERSION "\n");
        if (flag == '?')
            mtr_die("'%s' is not an option; see metro-leaks --help", word);
        if (flag == ':' || (optarg && strcmp(optarg, "--") == 0))
            mtr_die("'%s' needs a value", word);
        if (flag == FLAG_CHECK && (word != arguments[1] || optind != argument_count))
            mtr_die("--check takes a process id and nothing else: the process keeps its options");
        if (flag == FLAG_CHECK)
            return mtr_ask_for_check(optarg);
        add_flag(&flags[index], optarg ? optarg : "yes");
    }
    if (optind >= argument_count)
        mtr_die("no program to run; see metro-leaks --help");
    check_suppressions();
    mtr_launch(arguments + optind, options);
}
