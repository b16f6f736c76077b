/* This goes through /proc where it can, so that none of the program's descriptors is used. A pipe
 * is opened afresh, and tee copies its contents without taking them. A socket must be borrowed. */
#include "live/kernel.h"

#include "base/folder.h"
#include "base/rules.h"
#include "check/helper.h"
#include "scan/mark.h"
#include "trace/sighting.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/xattr.h>
#include <unistd.h>

#define UNITS_PER_DESCRIPTOR 64

static struct {
    uint32_t pid;
    uint32_t tid;
    mtr_folder descriptors;
    mtr_survey kind;
    uint32_t unread;
    bool saw_userfaultfd;
    int error;
} survey;

/* The first thread may have ended, and the shim's own have tables of their own. */
static int open_descriptors(const mtr_stop *stop)
{
    mtr_folder tasks;
    if (!mtr_folder_open(&tasks, stop->pid, 0, "task"))
        return errno;
    int error = ESRCH;
    for (mtr_sighting seen; error && mtr_folder_next(&tasks, &survey.tid);)
        if (!mtr_stop_spares(stop, survey.tid) && mtr_sight_thread(stop->pid, survey.tid, &seen) &&
            seen.state != 'Z')
            error = mtr_folder_open(&survey.descriptors, stop->pid, survey.tid, "fd") ? 0 : errno;
    mtr_folder_close(&tasks);
    return error;
}

/* "signal: 14/000055d0c2a012a0" */
static bool take_timer(const char *line)
{
    const char *value = mtr_starts_with(line, "signal:") ? strchr(line, '/') : NULL;
    if (value++) {
        const uintptr_t word = mtr_take_hex(&value);
        mtr_mark_words(&word, 1);
    }
    return true;
}

static void read_timers(void)
{
    mtr_line path;
    mtr_proc_path(&path, survey.pid, 0, "timers");
    const int timers = open(path.text, O_RDONLY);
    mtr_proc_lines(timers, take_timer);
    close(timers);
}

void mtr_kernel_begin(const mtr_stop *stop, mtr_survey kind)
{
    const bool was_closed = mtr_open_to_helper();
    survey.pid = stop->pid;
    survey.kind = kind;
    survey.unread = 0;
    survey.saw_userfaultfd = false;
    survey.error = open_descriptors(stop);
    if (kind != MTR_SURVEY_LIST && MTR_RULE(TIMERS_ARE_READ))
        read_timers();
    mtr_close_to_helper(was_closed);
}

/* "tfd: 5 events: 19 data: 55d0c2a012a0 pos:0 ..." */
static bool take_epoll_entry(const char *line)
{
    const char *data = strstr(line, " data:");
    if (data) {
        data += strlen(" data:");
        data += strspn(data, " ");
        const uintptr_t word = mtr_take_hex(&data);
        mtr_mark_words(&word, 1);
    }
    return true;
}

static void read_epoll(const char *name)
{
    mtr_line path;
    mtr_proc_path(&path, survey.pid, survey.tid, "fdinfo/");
    mtr_line_add(&path, name);
    const int entries = open(path.text, O_RDONLY);
    survey.unread += mtr_proc_lines(entries, take_epoll_entry) != 0;
    close(entries);
}

static ssize_t peek(int fd, void *bytes, size_t size)
{
    return recv(fd, bytes, size, MSG_PEEK | MSG_DONTWAIT);
}

/* A message may put its pointer at any offset. */
static void read_unaligned(int fd, ssize_t (*take)(int, void *, size_t))
{
    static char bytes[4096];
    size_t kept = 0;
    for (ssize_t got; (got = take(fd, bytes + kept, sizeof bytes - kept)) > 0;) {
        const size_t count = kept + (size_t)got;
        size_t at = 0;
        for (uintptr_t word; at + sizeof word <= count; at++) {
            memcpy(&word, bytes + at, sizeof word);
            mtr_mark_words(&word, 1);
        }
        kept = count - at;
        memmove(bytes, bytes + at, kept);
    }
}

/* The number may have been reused by now, and opening a device is not harmless. */
static int reopen_pipe(const char *name)
{
    const int held = openat(survey.descriptors.fd, name, O_PATH);
    mtr_line path;
    mtr_line_set(&path, "/proc/self/fd/");
    mtr_line_add_number(&path, (uint64_t)held, 10);
    struct stat file;
    const int fd = held >= 0 && fstat(held, &file) == 0 && S_ISFIFO(file.st_mode)
                       ? open(path.text, O_RDONLY | O_NONBLOCK)
                       : -1;
    close(held);
    return fd;
}

/* Only in a stop: while there is a copy, the program's close does not take the descriptor out of
 * its epoll sets. */
static int borrow(uint32_t number)
{
    if (survey.kind != MTR_SURVEY_IN_STOP)
        return -1;
    const int process = (int)syscall(SYS_pidfd_open, survey.pid, 0);
    const int fd = (int)syscall(SYS_pidfd_getfd, process, number, 0);
    close(process);
    return fd;
}

static bool read_waiting(int original)
{
    int waiting = 0;
    int copy[2];
    if (ioctl(original, FIONREAD, &waiting) != 0)
        return false;
    if (!waiting || pipe2(copy, O_NONBLOCK) != 0)
        return !waiting;
    fcntl(copy[1], F_SETPIPE_SZ, fcntl(original, F_GETPIPE_SZ));
    const ssize_t copied = tee(original, copy[1], INT_MAX, SPLICE_F_NONBLOCK);
    close(copy[1]);
    read_unaligned(copy[0], read);
    close(copy[0]);
    return copied >= waiting;
}

static void read_pipe(const char *name, uint32_t number)
{
    /* Only a pipe that the program reads itself, so that its writers notice no new reader. */
    struct stat link;
    if (fstatat(survey.descriptors.fd, name, &link, AT_SYMLINK_NOFOLLOW) != 0 ||
        !(link.st_mode & S_IRUSR))
        return;
    int original = reopen_pipe(name);
    /* It was made under another user. */
    if (original < 0 && MTR_RULE(OTHERS_PIPES_ARE_BORROWED))
        original = borrow(number);
    survey.unread += !read_waiting(original);
    close(original);
}

static bool is_unix_socket(const char *name)
{
    mtr_line path;
    mtr_proc_path(&path, survey.pid, survey.tid, "fd/");
    mtr_line_add(&path, name);
    char protocol[32] = "";
    return getxattr(path.text, "system.sockprotoname", protocol, sizeof protocol - 1) > 0 &&
           mtr_starts_with(protocol, "UNIX");
}

/* Neither end of a socket pair has a name. */
static bool is_of_a_pair(int fd)
{
    struct sockaddr name;
    socklen_t own = sizeof name;
    socklen_t peer = sizeof name;
    return getsockname(fd, &name, &own) == 0 && own == sizeof name.sa_family &&
           getpeername(fd, &name, &peer) == 0 && peer == sizeof name.sa_family;
}

static bool peek_waiting(int fd)
{
    int waiting = 0;
    if (fd < 0 || ioctl(fd, FIONREAD, &waiting) != 0 || !waiting || !is_of_a_pair(fd))
        return fd >= 0;
    /* A peek would take a pending error. With an offset, each goes on from the last. */
    int offset;
    struct pollfd state = {.fd = fd};
    if (poll(&state, 1, 0) < 0 || state.revents & POLLERR ||
        getsockopt(fd, SOL_SOCKET, SO_PEEK_OFF, &offset, &(socklen_t){sizeof offset}) != 0 ||
        setsockopt(fd, SOL_SOCKET, SO_PEEK_OFF, &(int){0}, sizeof offset) != 0)
        return false;
    read_unaligned(fd, peek);
    setsockopt(fd, SOL_SOCKET, SO_PEEK_OFF, &offset, sizeof offset);
    return true;
}

static void read_socket(const char *name, uint32_t number)
{
    if (!is_unix_socket(name) || survey.kind != MTR_SURVEY_IN_STOP)
        return;
    const int fd = borrow(number);
    survey.unread += !peek_waiting(fd);
    close(fd);
}

static void visit(const char *name, uint32_t number)
{
    char target[32] = "";
    if (readlinkat(survey.descriptors.fd, name, target, sizeof target - 1) < 0)
        return;
    survey.saw_userfaultfd |= strcmp(target, "anon_inode:[userfaultfd]") == 0;
    survey.unread += strcmp(target, "anon_inode:[io_uring]") == 0;
    if (survey.kind == MTR_SURVEY_LIST)
        return;
    if (strcmp(target, "anon_inode:[eventpoll]") == 0 && MTR_RULE(EPOLL_IS_READ))
        read_epoll(name);
    if (mtr_starts_with(target, "pipe:") && MTR_RULE(PIPES_ARE_READ))
        read_pipe(name, number);
    if (mtr_starts_with(target, "socket:") && MTR_RULE(SOCKET_PAIRS_ARE_READ))
        read_socket(name, number);
}

bool mtr_kernel_step(size_t budget)
{
    if (survey.error)
        return false;
    const bool was_closed = mtr_open_to_helper();
    const char *name = "";
    uint32_t number;
    for (size_t spent = 0; name && spent < budget; spent += UNITS_PER_DESCRIPTOR)
        if ((name = mtr_folder_next(&survey.descriptors, &number)))
            visit(name, number);
    mtr_close_to_helper(was_closed);
    return name != NULL;
}

int mtr_kernel_end(void)
{
    if (!survey.error)
        mtr_folder_close(&survey.descriptors);
    return survey.error;
}

bool mtr_kernel_saw_userfaultfd(void)
{
    return survey.saw_userfaultfd;
}

uint32_t mtr_kernel_unread(void)
{
    return survey.unread;
}
