/* A descriptor is trusted only if it has the device and inode that stderr had at the start, so a
 * report never lands in a file of the program's. Many programs close stderr as they exit, so a
 * spare copy is kept. A forked child drops that: in a daemon it would keep a reader waiting. */
#include "check/channel.h"

#include "base/folder.h"
#include "base/line.h"

#include <fcntl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

/* High, so that the numbers of the program's own descriptors do not change. */
#define SPARE_FD 1000

static struct stat identity;
static bool had_stderr;
static int spare = -1;
static mtr_line path;
static uint32_t relatives[2]; /* that probably have it open */
static mtr_line last_resort;

static bool is_original(const struct stat *file)
{
    return had_stderr && file->st_dev == identity.st_dev && file->st_ino == identity.st_ino;
}

static bool holds_original(int fd)
{
    struct stat file;
    return fstat(fd, &file) == 0 && is_original(&file) &&
           (fcntl(fd, F_GETFL) & O_ACCMODE) != O_RDONLY;
}

void mtr_channel_start(void)
{
    struct rlimit files;
    if (!(had_stderr = fstat(STDERR_FILENO, &identity) == 0))
        return;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0 && files.rlim_cur > 16)
        spare = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC,
                      files.rlim_cur > SPARE_FD + 8 ? SPARE_FD : (int)files.rlim_cur - 8);
    mtr_line_read_link(&path, "/proc/self/fd/2");
    relatives[0] = (uint32_t)getpid();
    relatives[1] = (uint32_t)getppid();
}

void mtr_channel_after_fork(void)
{
    if (spare >= 0 && holds_original(spare) && fcntl(spare, F_GETFD) == FD_CLOEXEC)
        close(spare);
    spare = -1;
}

int mtr_channel_at_hand(void)
{
    if (holds_original(STDERR_FILENO))
        return STDERR_FILENO;
    return spare >= 0 && holds_original(spare) ? spare : -1;
}

static int copy_from_program(int number)
{
    const int process = (int)syscall(SYS_pidfd_open, getpid(), 0);
    const int copy = process < 0 ? -1 : (int)syscall(SYS_pidfd_getfd, process, number, 0);
    close(process);
    return copy;
}

static void replace(int number, int fd)
{
    if (fd < 0)
        fd = open("/", O_PATH | O_CLOEXEC);
    dup2(fd, number);
    close(fd);
}

void mtr_channel_borrow(bool with_stdout)
{
    replace(STDERR_FILENO, spare < 0 ? -1 : copy_from_program(spare));
    if (!holds_original(STDERR_FILENO))
        replace(STDERR_FILENO, copy_from_program(STDERR_FILENO));
    if (!with_stdout)
        return;
    const int copy = copy_from_program(STDOUT_FILENO);
    const int fd =
        copy >= 0 ? copy : open("/proc/self/fd/1", O_WRONLY | O_APPEND | O_NOCTTY | O_NONBLOCK);
    replace(STDOUT_FILENO, fd);
}

void mtr_channel_give_back(void)
{
    replace(STDOUT_FILENO, -1);
    replace(STDERR_FILENO, -1);
}

static int reopen(int folder, const char *name)
{
    struct stat file;
    if (fstatat(folder, name, &file, 0) != 0 || !is_original(&file))
        return -1;
    /* A named pipe with no reader would block. */
    const int fd = openat(folder, name, O_WRONLY | O_APPEND | O_NOCTTY | O_NONBLOCK);
    if (fd >= 0)
        fcntl(fd, F_SETFL, O_APPEND);
    return fd;
}

static int reopen_from(uint32_t pid)
{
    mtr_folder descriptors;
    if (!mtr_folder_open(&descriptors, pid, 0, "fd"))
        return -1;
    int fd = -1;
    uint32_t number;
    for (const char *name; fd < 0 && (name = mtr_folder_next(&descriptors, &number));)
        fd = reopen(descriptors.fd, name);
    mtr_folder_close(&descriptors);
    return fd;
}

static int create_in(const char *folder, uint32_t pid)
{
    mtr_line_set(&last_resort, folder);
    mtr_line_add(&last_resort, "/metro-leaks.");
    mtr_line_add_number(&last_resort, pid, 10);
    mtr_line_add(&last_resort, ".txt");
    const int fd =
        open(last_resort.text, O_WRONLY | O_APPEND | O_CREAT | O_NOFOLLOW | O_NONBLOCK, 0600);
    struct stat file;
    if (fd < 0 || (fstat(fd, &file) == 0 && S_ISREG(file.st_mode) && file.st_uid == geteuid() &&
                   file.st_nlink == 1))
        return fd;
    close(fd);
    return -1;
}

void mtr_channel_connect(uint32_t pid, const char *folder)
{
    last_resort.length = 0;
    int fd = mtr_channel_at_hand();
    if (fd < 0) {
        /* The table may be full. */
        close(STDIN_FILENO);
        close(STDERR_FILENO);
        fd = reopen(AT_FDCWD, path.text);
    }
    if (fd < 0)
        fd = reopen_from(pid);
    for (size_t i = 0; fd < 0 && i < sizeof relatives / sizeof *relatives; i++)
        fd = reopen_from(relatives[i]);
    if (fd < 0 && *folder)
        fd = create_in(folder, pid);
    if (fd < 0)
        fd = create_in("/tmp", pid);
    dup2(fd, STDERR_FILENO);
    fcntl(STDERR_FILENO, F_SETFD, 0);
}

void mtr_channel_disconnect(void)
{
    struct stat file;
    if (last_resort.length && fstat(STDERR_FILENO, &file) == 0 && file.st_size == 0)
        unlink(last_resort.text);
}
