#include "support/tap.h"

#include <inttypes.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

/* Only to turn a hang into a failure. No case depends on how long it takes. */
#define WATCHDOG_SECONDS 600
#define SKIP_STATUS 77

typedef enum {
    RETURNS,
    ABORTS,
    FAILS
} outcome;

static const char *filter = "";
static int case_count;
static int failure_count;

void tap_fail(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fputc('\n', stderr);
    _exit(1);
}

void tap_check_between(const char *file, int line, const char *what, double value, double least,
                       double most)
{
    if (!(value >= least && value <= most))
        tap_fail("%s:%d: %s is %g, not from %g to %g", file, line, what, value, least, most);
}

void tap_skip(const char *reason)
{
    fputs(reason, stderr);
    _exit(SKIP_STATUS);
}

bool tap_is_emulated(void)
{
    const char *const emulator = getenv("TEST_EMULATOR");
    return emulator && *emulator;
}

bool tap_child_may_start_threads(void)
{
#ifdef __SANITIZE_THREAD__
    return false;
#else
    return !tap_is_emulated();
#endif
}

void tap_begin(int argc, char **argv)
{
    if (argc > 1)
        filter = argv[1];
    unsetenv("METRO_CONF");
}

static int run_child(void (*body)(void), char *output, size_t size)
{
    FILE *const log = tmpfile();
    fflush(stdout);
    const pid_t child = log ? fork() : -1;
    if (child < 0) {
        printf("Bail out! cannot start a case\n");
        exit(1);
    }
    if (child == 0) {
        dup2(fileno(log), STDOUT_FILENO);
        dup2(fileno(log), STDERR_FILENO);
        alarm(WATCHDOG_SECONDS);
        body();
        exit(0);
    }
    int status;
    waitpid(child, &status, 0);
    rewind(log);
    output[fread(output, 1, size - 1, log)] = '\0';
    fclose(log);
    return status;
}

static bool ended_as(int status, outcome expected)
{
    const int signal_number = WIFSIGNALED(status) ? WTERMSIG(status) : 0;
    if (expected == FAILS)
        return status != 0 && signal_number != SIGALRM;
    return expected == ABORTS ? signal_number == SIGABRT : status == 0;
}

static void run(const char *name, void (*body)(void), outcome expected, const char *message)
{
    if (!strstr(name, filter))
        return;
    static char output[1 << 14];
    const int status = run_child(body, output, sizeof output);
    if (WIFEXITED(status) && WEXITSTATUS(status) == SKIP_STATUS) {
        printf("ok %d - %s # SKIP %.*s\n", ++case_count, name, (int)strcspn(output, "\n"), output);
        return;
    }
    const bool passed = ended_as(status, expected) && strstr(output, message);
    failure_count += !passed;
    printf("%s %d - %s\n", passed ? "ok" : "not ok", ++case_count, name);
    if (!passed)
        printf("# wait status %#x; expected message \"%s\"\n", status, message);
    if (passed && !*filter)
        return;
    for (const char *line = strtok(output, "\n"); line; line = strtok(NULL, "\n"))
        printf("# %s\n", line);
}

void tap_case(const char *name, void (*body)(void))
{
    run(name, body, RETURNS, "");
}

void tap_case_says(const char *name, void (*body)(void), const char *message)
{
    run(name, body, RETURNS, message);
}

void tap_case_aborts(const char *name, void (*body)(void), const char *message)
{
    run(name, body, ABORTS, message);
}

void tap_case_fails(const char *name, void (*body)(void))
{
    run(name, body, FAILS, "");
}

int tap_end(void)
{
    printf("1..%d\n", case_count);
    return failure_count != 0;
}

uint64_t tap_seed(uint64_t fallback)
{
    const char *const text = getenv("METRO_TEST_SEED");
    const uint64_t seed = text ? strtoull(text, NULL, 0) : fallback;
    fprintf(stderr, "METRO_TEST_SEED=%" PRIu64 "\n", seed);
    return seed;
}

uint64_t tap_random(uint64_t *state)
{
    uint64_t mixed = *state += UINT64_C(0x9e3779b97f4a7c15);
    mixed = (mixed ^ mixed >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    mixed = (mixed ^ mixed >> 27) * UINT64_C(0x94d049bb133111eb);
    return mixed ^ mixed >> 31;
}
