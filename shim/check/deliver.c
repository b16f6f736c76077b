/* A helper starts the reporter and feeds it. The reporter is the helper's child rather than the
 * program's, because exec would turn its end into a SIGCHLD. */
#include "check/deliver.h"

#include "base/lock.h"
#include "base/memory.h"
#include "check/channel.h"
#include "check/environment.h"
#include "check/helper.h"
#include "stacks/depot.h"
#include "stacks/modules.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <stdalign.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static const mtr_delivery *current;
static const mtr_module *modules; /* a copy, since the table may grow meanwhile */
static size_t module_count;
static const mtr_module *own_module;
static int pipe_ends[2];
static int exec_error;

static void send(mtr_record_type type, const void *head, size_t head_bytes, const void *tail,
                 size_t tail_bytes)
{
    const mtr_record_header header = {MTR_FINDINGS_VERSION, type, head_bytes + tail_bytes};
    /* If a write fails, the reporter has died or will find the stream cut short. */
    if (mtr_write_all(pipe_ends[1], &header, sizeof header) &&
        mtr_write_all(pipe_ends[1], head, head_bytes))
        mtr_write_all(pipe_ends[1], tail, tail_bytes);
}

static void send_text(mtr_record_type type, const char *text)
{
    if (text && *text)
        send(type, text, strlen(text), NULL, 0);
}

/* `sent`, a bit for each id, may be NULL; the reporter takes no harm from repeats. */
static void send_stack(uint32_t id, uint8_t *sent)
{
    const mtr_stack *const stack = mtr_depot_get(id);
    if (!stack || (sent && sent[id / 8] >> id % 8 & 1))
        return;
    if (sent)
        sent[id / 8] |= (uint8_t)(1 << id % 8);
    uint64_t frames[MTR_MAX_DEPTH];
    size_t depth = 0;
    for (size_t i = 0; i < stack->depth; i++)
        if (!own_module || stack->frames[i] >> MTR_ADDRESS_BITS != own_module->record.number)
            frames[depth++] = stack->frames[i];
    send(MTR_RECORD_STACK, &stack->record, sizeof stack->record, frames, depth * sizeof *frames);
}

static void send_findings(void)
{
    const mtr_scan *const scan = current->scan;
    const mtr_lost_block *const lost = scan->lost.items;
    send(MTR_RECORD_CHECK, &current->check, sizeof current->check, NULL, 0);
    send_text(MTR_RECORD_LSAN_OPTIONS, current->hooks.options);
    send_text(MTR_RECORD_LSAN_OPTIONS, mtr_start.lsan_options);
    send_text(MTR_RECORD_OPTIONS, mtr_start.options);
    send_text(MTR_RECORD_SUPPRESSIONS, current->hooks.suppressions);
    send_text(MTR_RECORD_PROGRAM, mtr_start.program);
    send_text(MTR_RECORD_DIRECTORY, mtr_start.folder.text);
    send_text(MTR_RECORD_FAILURE, scan->failure.text);
    for (size_t i = 0; i < module_count; i++)
        send(MTR_RECORD_MODULE, &modules[i].record, sizeof modules[i].record, modules[i].path,
             strlen(modules[i].path));

    /* A spoilt tag can name a stack that another thread is adding just now. */
    const size_t id_limit = mtr_depot_id_limit();
    uint8_t *const sent = mtr_zone_take(&mtr_space.scratch, id_limit / 8 + 1);
    for (size_t i = 0; i < scan->lost.count; i++)
        if (lost[i].stack < id_limit)
            send_stack(lost[i].stack, sent);
    for (size_t i = 0; i < current->bad_free_count; i++)
        send_stack(current->bad_frees[i].stack, sent);
    const mtr_growing_site *const growing = scan->growth.items;
    for (size_t i = 0; i < scan->growth.count; i++)
        send_stack(growing[i].stack, sent);

    send(MTR_RECORD_LIVE, &scan->live, sizeof scan->live, NULL, 0);
    send(MTR_RECORD_GROWTH, growing, scan->growth.count * sizeof *growing, NULL, 0);
    send(MTR_RECORD_BLOCKS, lost, scan->lost.count * sizeof *lost, NULL, 0);
    send(MTR_RECORD_EDGES, scan->edges.items, scan->edges.count * sizeof(uint64_t), NULL, 0);
    send(MTR_RECORD_BAD_FREES, current->bad_frees, current->bad_free_count * sizeof(mtr_bad_free),
         NULL, 0);
    send(MTR_RECORD_END, NULL, 0, NULL, 0);
}

static void try_reporter(const char *folder, size_t folder_length, const char *rest)
{
    static char flag[] = MTR_REPORT_FLAG;
    mtr_line path = {0};
    mtr_line_add_bytes(&path, folder, folder_length);
    mtr_line_add(&path, rest);
    /* No environment: it must not run under the shim, nor ask a server for debug files. */
    char *const arguments[] = {path.text, flag, NULL};
    execve(path.text, arguments, arguments + 2);
    exec_error = exec_error == ENOENT ? errno : exec_error;
}

/* Beside the shim in a build tree; then in a moved installation; then where it was installed. */
static int become_reporter(void *unused)
{
    (void)unused;
    dup2(pipe_ends[0], STDIN_FILENO);
    fcntl(STDIN_FILENO, F_SETFD, 0);
    exec_error = ENOENT;
    const char *const slash = own_module ? strrchr(own_module->path, '/') : NULL;
    if (slash) {
        const size_t length = (size_t)(slash - own_module->path);
        try_reporter(own_module->path, length, "/metro-leaks");
        try_reporter(own_module->path, length, "/../bin/metro-leaks");
    }
    try_reporter(MTR_BINDIR, strlen(MTR_BINDIR), "/metro-leaks");
    return MTR_EXIT_FAILED;
}

static void say_unreported(int fd, const mtr_line *reason)
{
    static mtr_line line;
    const mtr_scan *const scan = current->scan;
    const mtr_lost_block *const lost = scan->lost.items;
    mtr_line_set(&line, "FAILED to report on process ");
    mtr_line_add_number(&line, current->check.pid, 10);
    mtr_line_add(&line, ": ");
    mtr_line_add(&line, reason->text);
    if (current->check.occasion == MTR_OCCASION_BAD_FREE) {
        mtr_line_add(&line, ". It made a double or invalid free");
    } else if (scan->failure.length) {
        mtr_line_add(&line, ". The scan failed too: ");
        mtr_line_add(&line, scan->failure.text);
    } else {
        uint64_t bytes = 0;
        for (size_t i = 0; i < scan->lost.count; i++)
            bytes += lost[i].bytes;
        mtr_line_add(&line, ". Before suppressions, ");
        mtr_line_add_number(&line, bytes, 10);
        mtr_line_add(&line, " byte(s) are lost in ");
        mtr_line_add_number(&line, scan->lost.count, 10);
        mtr_line_add(&line, " allocation(s)");
    }
    mtr_say(fd, line.text);
}

static int run_reporter(mtr_line *reason)
{
    alignas(16) char stack[32 * MTR_KIB];
    pid_t reporter = -1;
    if (pipe2(pipe_ends, O_CLOEXEC) == 0)
        reporter =
            clone(become_reporter, stack + sizeof stack, CLONE_VM | CLONE_VFORK | SIGCHLD, NULL);
    if (reporter < 0) {
        mtr_line_set_error(reason, "cannot start metro-leaks", errno);
        return -1;
    }
    close(pipe_ends[0]);
    send_findings();
    close(pipe_ends[1]);
    int status = 0;
    const int code =
        waitpid(reporter, &status, 0) == reporter && WIFEXITED(status) ? WEXITSTATUS(status) : -1;
    if (code == MTR_REPORTED_CLEAN || code == MTR_REPORTED_LEAKS || code == MTR_REPORTED_FAILURE)
        return code;
    if (code == MTR_EXIT_FAILED)
        mtr_line_set_error(reason, "cannot run metro-leaks, beside the shim or in " MTR_BINDIR,
                           exec_error);
    else
        mtr_line_set(reason, "metro-leaks ended before it had written the report");
    return -1;
}

static int deliver_from_helper(void)
{
    mtr_line reason;
    mtr_channel_connect(current->check.pid, mtr_start.folder.text);
    const bool has_asker = current->check.occasion == MTR_OCCASION_REQUEST;
    if (has_asker) {
        dup2(current->asker, MTR_ASKER_FD);
        fcntl(MTR_ASKER_FD, F_SETFD, 0);
    }
    mtr_helper_close_from(has_asker ? MTR_ASKER_FD + 1 : STDERR_FILENO + 1);
    /* So that the pipe cannot take a standard descriptor's number. */
    close(STDIN_FILENO);
    for (int fd = 0; fd >= 0 && fd <= STDERR_FILENO;)
        fd = open("/", O_PATH);
    const int result = run_reporter(&reason);
    if (result < 0)
        say_unreported(STDERR_FILENO, &reason);
    if (result < 0 && has_asker)
        say_unreported(MTR_ASKER_FD, &reason);
    mtr_channel_disconnect();
    return result < 0 ? MTR_REPORTED_FAILURE : result;
}

static void copy_modules(void)
{
    struct dl_find_object self;
    mtr_lock_take(&mtr_tables_lock);
    const size_t own = _dl_find_object(&exec_error, &self) == 0 ? mtr_module_enter(&self) : 0;
    mtr_module *const copy = mtr_zone_take(&mtr_space.scratch, mtr_module_count() * sizeof *copy);
    module_count = copy ? mtr_module_count() : 0;
    for (size_t i = 0; i < module_count; i++)
        copy[i] = *mtr_module_get(i + 1);
    mtr_lock_release(&mtr_tables_lock);
    modules = copy;
    own_module = copy && own ? &copy[own - 1] : NULL;
}

int mtr_deliver(const mtr_delivery *delivery)
{
    static mtr_line reason;
    current = delivery;
    copy_modules();
    const int result = mtr_helper_run(deliver_from_helper, &reason);
    if (result < 0)
        say_unreported(mtr_channel_at_hand(), &reason);
    return result < 0 ? MTR_REPORTED_FAILURE : result;
}
