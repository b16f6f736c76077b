/* METRO_CONF is inherited, so two processes may be given one path. The file is emptied only under
 * a lock, which lasts as long as its writer, and whoever comes second uses PATH.PID. */
#include "trace/file.h"

#include "base/message.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#define MOST_PID_DIGITS 10

static struct {
    pid_t process;
    dev_t device;
    ino_t inode;
} last;

static char *append_pid(char *end)
{
    const pid_t process = getpid();
    pid_t power = 1;
    while (power <= process / 10)
        power *= 10;
    for (; power; power /= 10)
        *end++ = (char)('0' + process / power % 10);
    *end = '\0';
    return end;
}

static int hex_digit(char letter)
{
    if (letter >= '0' && letter <= '9')
        return letter - '0';
    const int lower = letter | 0x20;
    return lower >= 'a' && lower <= 'f' ? lower - 'a' + 10 : -1;
}

/* Leaves room for a dot and one more process id. */
static int expand(char path[PATH_MAX], const char *pattern)
{
    char *end = path;
    for (const char *at = pattern; *at; at++) {
        if (end - path > PATH_MAX - 2 * MOST_PID_DIGITS - 2)
            return mtr_fail(ENAMETOOLONG, "trace: the path is too long");
        if (*at != '%' || *++at == '%') {
            *end++ = *at;
        } else if (*at == 'p') {
            end = append_pid(end);
        } else if (hex_digit(at[0]) >= 0 && hex_digit(at[1]) >= 0 && strncmp(at, "00", 2) != 0) {
            *end++ = (char)(hex_digit(at[0]) * 16 + hex_digit(at[1]));
            at++;
        } else {
            return mtr_fail(
                EINVAL, "trace: write %%p for the process id, or %%%% for %%, in \"%s\"", pattern);
        }
    }
    *end = '\0';
    return 0;
}

static int open_alone(const char *path, bool *is_continued)
{
    const int file =
        open(path, O_WRONLY | O_CREAT | O_APPEND | O_NONBLOCK | O_NOCTTY | O_CLOEXEC, 0666);
    struct stat status;
    *is_continued = false;
    if (file < 0 || fstat(file, &status) != 0)
        return file;
    const bool is_regular = S_ISREG(status.st_mode);
    *is_continued = last.process == getpid() && last.device == status.st_dev &&
                    last.inode == status.st_ino && (status.st_size || !is_regular);
    if (is_regular && ((flock(file, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) ||
                       (!*is_continued && ftruncate(file, 0) != 0))) {
        const int error = errno;
        close(file);
        errno = error;
        return -1;
    }
    last.process = getpid();
    last.device = status.st_dev;
    last.inode = status.st_ino;
    return file;
}

int mtr_trace_open(const char *pattern, bool *is_continued)
{
    /* Not on the stack, which in the thread that first allocates may be small. */
    static char path[PATH_MAX];
    if (expand(path, pattern) != 0)
        return -1;
    int file = open_alone(path, is_continued);
    if (file < 0 && errno == EWOULDBLOCK) {
        append_pid(stpcpy(path + strlen(path), "."));
        mtr_warn("trace: another process is writing that file, so this one writes \"%s\"", path);
        file = open_alone(path, is_continued);
    }
    if (file >= 0)
        return file;
    const int error = errno;
    return mtr_fail(error, "trace: cannot open \"%s\": %s", path,
                    error == ENXIO ? "nothing is reading it" : mtr_error_text(error));
}
