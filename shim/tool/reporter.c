/* Several processes may report at once. Each report goes out in one write, so they do not mix. The
 * formats that can be joined are appended to a shared file; for the others, each later process gets
 * a file of its own. A report that cannot be written where it was meant to goes to stderr. */
#include "tool/reporter.h"

#include "tool/formats.h"
#include "tool/support.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static const struct {
    mtr_writer *write;
    bool can_be_joined;
} formats[MTR_FORMAT_COUNT] = {
    [MTR_FORMAT_TEXT] = {mtr_write_text, true},
    [MTR_FORMAT_JSON] = {mtr_write_json, false},
    [MTR_FORMAT_FOLDED] = {mtr_write_folded, true},
    [MTR_FORMAT_HTML] = {mtr_write_html, false},
    [MTR_FORMAT_SUPPRESSIONS] = {mtr_write_suppressions, true},
};

static char *full_path(const mtr_input *input, mtr_text setting)
{
    char path[2 * PATH_MAX];
    char folder[PATH_MAX];
    if (!mtr_path_expand(setting, input->check.pid, path, sizeof path) ||
        !mtr_path_expand(input->settings.first_dir, 0, folder, sizeof folder))
        mtr_die("a path in the options is too long");
    if (path[0] == '/')
        return mtr_format_text("%s", path);
    return mtr_format_text("%s/%s", *folder ? folder : input->folder, path);
}

static bool send_to(int fd, mtr_writer *writer, const mtr_report *report)
{
    char *text = NULL;
    size_t length = 0;
    FILE *const buffer = open_memstream(&text, &length);
    if (buffer)
        writer(buffer, report);
    if (!buffer || fclose(buffer) != 0)
        mtr_die("out of memory");
    size_t done = 0;
    while (done < length) {
        const ssize_t written = write(fd, text + done, length - done);
        /* The program may have made its stderr non-blocking. */
        if (written < 0 && errno == EAGAIN && fcntl(fd, F_GETFL) & O_NONBLOCK)
            poll(&(struct pollfd){.fd = fd, .events = POLLOUT}, 1, -1);
        else if (written <= 0)
            break;
        else
            done += (size_t)written;
    }
    free(text);
    return done == length;
}

static bool write_file(const mtr_report *report, mtr_format format)
{
    const mtr_input *const input = report->input;
    const mtr_text setting = input->settings.outputs[format];
    char *path = full_path(input, setting);
    const int standard = strcmp(path, "/dev/stdout") == 0   ? STDOUT_FILENO
                         : strcmp(path, "/dev/stderr") == 0 ? STDERR_FILENO
                                                            : -1;
    const bool joins = formats[format].can_be_joined;
    if (!joins && input->settings.first_pid != input->check.pid && !mtr_path_has_pid(setting) &&
        strncmp(path, "/dev/null", sizeof "/dev/null") != 0 && standard < 0) {
        char *const shared = path;
        path = mtr_format_text("%s.%u", shared, (unsigned int)input->check.pid);
        free(shared);
    }
    const int fd = standard >= 0
                       ? dup(standard)
                       : open(path, O_WRONLY | O_CREAT | (joins ? O_APPEND : O_TRUNC), 0666);
    const bool written = fd >= 0 && send_to(fd, formats[format].write, report) && close(fd) == 0;
    if (!written)
        mtr_warn("cannot write %s: %s", path, strerror(errno));
    free(path);
    return written;
}

static void write_newest_misuse(FILE *out, const mtr_report *report)
{
    if (report->misuse_count)
        mtr_write_misuse(out, report, &report->misuses[report->misuse_count - 1]);
}

static bool load_suppressions(const mtr_input *input, mtr_suppressions *all)
{
    bool good = true;
    for (size_t i = 0; i < input->settings.suppression_count; i++) {
        char *const path = full_path(input, input->settings.suppressions[i]);
        good &= mtr_suppressions_load(all, path);
        free(path);
    }
    if (input->hook_suppressions)
        good &= mtr_suppressions_parse(all, "__lsan_default_suppressions",
                                       mtr_format_text("%s", input->hook_suppressions));
    return good;
}

static bool write_all_formats(const mtr_report *report)
{
    const mtr_input *const input = report->input;
    const bool has_news =
        report->all.count || report->growth_count || report->misuse_count || input->failure;
    const bool has_files =
        input->settings.first_pid == input->check.pid || input->check.earlier_checks || has_news;
    bool written = true;
    for (mtr_format format = 0; has_files && format < MTR_FORMAT_COUNT; format++)
        if (input->settings.outputs[format].length)
            written &= write_file(report, format);
    if (!written || input->failure || !input->settings.outputs[MTR_FORMAT_TEXT].length)
        send_to(STDERR_FILENO, mtr_write_text, report);
    if (input->check.occasion == MTR_OCCASION_REQUEST)
        send_to(MTR_ASKER_FD, mtr_write_answer, report);
    return written;
}

int mtr_report_findings(void)
{
    static mtr_input input;
    static mtr_suppressions suppressions;
    static mtr_report report;
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    mtr_input_read(stdin, &input);
    /* The shim's helper blocked every signal. Ctrl-C should still work at exit, but a signal to a
     * running server's process group should not cost it a report. Nor should this preempt it. */
    sigset_t none;
    sigemptyset(&none);
    if (input.live.number)
        sched_setscheduler(0, SCHED_BATCH, &(struct sched_param){0});
    else
        sigprocmask(SIG_SETMASK, &none, NULL);
    if (input.settings.debug_dir.length)
        mtr_symbols_search_in(full_path(&input, input.settings.debug_dir));

    const bool is_check = input.check.occasion != MTR_OCCASION_BAD_FREE;
    bool good = !is_check || load_suppressions(&input, &suppressions);
    report = mtr_report_build(&input, &suppressions);
    if (is_check) {
        good &= write_all_formats(&report);
    } else {
        send_to(STDERR_FILENO, write_newest_misuse, &report);
    }
    if (!good || input.failure)
        return MTR_REPORTED_FAILURE;
    return report.all.count ? MTR_REPORTED_LEAKS : MTR_REPORTED_CLEAN;
}
