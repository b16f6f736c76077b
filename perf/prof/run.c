/* metro-prof run. The program may be a script that starts others, so its traces are whichever files
 * of the given name have changed when it ends. */
#include "prof/child.h"
#include "prof/commands.h"
#include "prof/text.h"

#include <errno.h>
#include <glob.h>
#include <libgen.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static const char help[] =
    "usage: metro-prof run [-o FILE] [--] PROGRAM [ARGUMENT...]\n"
    "Runs a program with trace added to METRO_CONF, and prints a summary on standard error.\n"
    "Signals and the exit status pass through.\n"
    "\n"
    "  -o, --output FILE  the trace (default metro.trace); %p stands for the process id\n";

/* As a shell's. */
#define STATUS_CANNOT_RUN 126
#define STATUS_NOT_FOUND 127

/* One name, as METRO_CONF and as glob take it. */
typedef struct spellings {
    FILE *conf;
    FILE *pattern;
} spellings;

static void spell(spellings to, const char *text, bool has_pid)
{
    for (; *text; text++) {
        if (has_pid && strncmp(text, "%p", 2) == 0) {
            fputs("%p", to.conf);
            fputs("[0-9]*", to.pattern);
            text++;
            continue;
        }
        text += has_pid && strncmp(text, "%%", 2) == 0;
        const unsigned char byte = (unsigned char)*text;
        if (byte <= ' ' || byte > '~' || strchr("%,;\"'", byte))
            fprintf(to.conf, "%%%02X", byte);
        else
            fputc(byte, to.conf);
        fprintf(to.pattern, "%s%c", strchr("*?[\\", byte) ? "\\" : "", byte);
    }
}

/* The path is made absolute, since the program may change its folder before it starts the heap. */
static bool name_trace(const char *output, char **conf, char **pattern)
{
    char *const folder = output[0] == '/' ? NULL : getcwd(NULL, 0);
    if (output[0] != '/' && !folder)
        return false;
    size_t sizes[2];
    const spellings to = {open_memstream(conf, &sizes[0]), open_memstream(pattern, &sizes[1])};
    if (!to.conf || !to.pattern)
        out_of_memory();
    const char *const given = getenv("METRO_CONF");
    fprintf(to.conf, "%s%strace:", given ? given : "", given && *given ? "," : "");
    if (folder) {
        spell(to, folder, false);
        spell(to, "/", false);
    }
    spell(to, output, true);
    if (fclose(to.conf) != 0 || fclose(to.pattern) != 0)
        out_of_memory();
    free(folder);
    return true;
}

typedef struct found_file {
    char *path;
    struct stat status;
} found_file;

typedef LIST(found_file) found_files;

/* With those that processes write when another has the name. */
static found_files find_traces(const char *pattern)
{
    found_files found = {0};
    char *const numbered = allocate(strlen(pattern) + sizeof ".[0-9]*", 1);
    stpcpy(stpcpy(numbered, pattern), ".[0-9]*");
    glob_t matches = {0};
    glob(pattern, 0, NULL, &matches);
    glob(numbered, GLOB_APPEND, NULL, &matches);
    for (size_t i = 0; i < matches.gl_pathc; i++) {
        found_file next = {.path = allocate(strlen(matches.gl_pathv[i]) + 1, 1)};
        strcpy(next.path, matches.gl_pathv[i]);
        stat(next.path, &next.status);
        APPEND(found, next);
    }
    globfree(&matches);
    free(numbered);
    return found;
}

static void free_files(found_files files)
{
    for (size_t i = 0; files.items && i < files.count; i++)
        free(files.items[i].path);
    free(files.items);
}

static bool has_changed(const found_file *file, found_files before)
{
    for (size_t i = 0; i < before.count; i++) {
        const struct stat *const old = &before.items[i].status;
        if (strcmp(before.items[i].path, file->path) == 0)
            return old->st_ctim.tv_sec != file->status.st_ctim.tv_sec ||
                   old->st_ctim.tv_nsec != file->status.st_ctim.tv_nsec ||
                   old->st_size != file->status.st_size;
    }
    return true;
}

static void summarize(const char *path)
{
    recording trace;
    if (!recording_load(&trace, path))
        return;
    analysis *const analysed = analyse(trace);
    fputc('\n', stderr);
    print_summary(stderr, analysed);
    fprintf(stderr, "\nTrace: %s\n", sentence_of("%s", path).text);
    analysis_free(analysed);
}

static int trace_program(char *const *argv, const char *pattern, int *status)
{
    const found_files before = find_traces(pattern);
    *status = child_run(argv);
    const int error = *status < 0 ? errno : 0;
    /* The program's status matters more than a summary that nobody reads. */
    signal(SIGPIPE, SIG_IGN);
    const found_files after = find_traces(pattern);
    bool has_trace = false;
    for (const found_file *file = after.items; file && file < after.items + after.count; file++) {
        const bool is_stream = file->status.st_mode && !S_ISREG(file->status.st_mode);
        if (!is_stream && has_changed(file, before))
            summarize(file->path);
        has_trace |= is_stream || has_changed(file, before);
    }
    if (error)
        complain("cannot run %s: %s", argv[0], strerror(error));
    else if (!has_trace)
        complain("%s wrote no trace: it does not use Metro, or never started the heap", argv[0]);
    free_files(before);
    free_files(after);
    return error;
}

/* Otherwise the program would run, and every allocation fail. */
static bool can_write(const char *output)
{
    if (access(output, F_OK) == 0)
        return access(output, W_OK) == 0;
    char *const copy = strcpy(allocate(strlen(output) + 1, 1), output);
    const char *const folder = dirname(copy);
    const bool is_writable = strchr(folder, '%') || access(folder, W_OK | X_OK) == 0;
    const int error = errno;
    free(copy);
    errno = error;
    return is_writable;
}

int run_command(int argc, char **argv)
{
    static const struct option longs[] = {
        {"output", required_argument, NULL, 'o'}, {"help", no_argument, NULL, 'h'}, {0}};
    const char *output = "metro.trace";
    while (next_option(argc, argv, "+:ho:", longs, help) != -1)
        output = optarg;
    if (optind == argc)
        return complain("run needs a program: metro-prof run -- PROGRAM ARGUMENTS");
    struct stat existing;
    if (!*output || (stat(output, &existing) == 0 && S_ISDIR(existing.st_mode)))
        return complain("-o needs the name of a file, not \"%s\"", output);
    if (!can_write(output))
        return complain("cannot write %s: %s", output, strerror(errno));
    char *conf;
    char *pattern;
    if (!name_trace(output, &conf, &pattern))
        return complain("cannot find the current folder: %s", strerror(errno));
    if (setenv("METRO_CONF", conf, 1) != 0)
        out_of_memory();
    int status;
    const int error = trace_program(argv + optind, pattern, &status);
    free(conf);
    free(pattern);
    if (error)
        return error == ENOENT ? STATUS_NOT_FOUND : STATUS_CANNOT_RUN;
    return child_imitate(status);
}
