#include "tool/ask.h"

#include "base/folder.h"
#include "common/request.h"
#include "common/settings.h"
#include "tool/knock.h"
#include "tool/support.h"
#include "trace/sighting.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#define MOST_KNOCKS 1000
#define KNOCK_INTERVAL_US 200

/* Returns the socket, or -1 if it is not there, or is not that process's. */
static int connect_to(const char *name, uint32_t pid)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    strcpy(address.sun_path + 1, name);
    const size_t address_bytes = offsetof(struct sockaddr_un, sun_path) + 1 + strlen(name);
    const int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        mtr_die("cannot make a socket: %s", strerror(errno));
    struct ucred peer;
    socklen_t peer_bytes = sizeof peer;
    if (connect(fd, (struct sockaddr *)&address, (socklen_t)address_bytes) == 0 &&
        getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &peer_bytes) == 0 && peer.pid == (pid_t)pid)
        return fd;
    close(fd);
    return -1;
}

static void open_threads(mtr_folder *tasks, uint32_t pid)
{
    if (!mtr_folder_open(tasks, pid, 0, "task"))
        mtr_die("there is no process %u", (unsigned int)pid);
}

/* Returns the socket, or -1 if no thread is named as a listener. */
static int find_listener(uint32_t pid)
{
    mtr_folder tasks;
    open_threads(&tasks, pid);
    int fd = -1;
    bool has_listener = false;
    bool has_life = false;
    mtr_sighting seen;
    for (uint32_t tid; fd < 0 && mtr_folder_next(&tasks, &tid);) {
        if (!mtr_sight_thread(pid, tid, &seen))
            continue;
        if (seen.state == 'T')
            mtr_die("process %u is stopped, and cannot answer", (unsigned int)pid);
        has_life |= seen.state != 'Z';
        if (!mtr_starts_with(seen.name, MTR_LISTENER_PREFIX))
            continue;
        has_listener = true;
        fd = connect_to(seen.name + strlen(MTR_LISTENER_PREFIX), pid);
    }
    mtr_folder_close(&tasks);
    if (!has_life)
        mtr_die("process %u has ended", (unsigned int)pid);
    if (fd < 0 && has_listener)
        mtr_die("cannot reach process %u; ask from within its network namespace",
                (unsigned int)pid);
    return fd;
}

static bool knock_if_alive(uint32_t pid, uint32_t tid)
{
    mtr_sighting seen;
    return mtr_sight_thread(pid, tid, &seen) && seen.state != 'Z' && mtr_knock(pid, tid);
}

/* Tries each thread until one has started the listener. Returns how many it tried, or 1. */
static size_t knock_at_each(uint32_t pid)
{
    mtr_folder tasks;
    open_threads(&tasks, pid);
    size_t count = 0;
    bool is_open = false;
    for (uint32_t tid; !is_open && mtr_folder_next(&tasks, &tid); count++)
        is_open = tid != pid && knock_if_alive(pid, tid);
    mtr_folder_close(&tasks);
    /* Last, since a signal that the process ignores wakes another thread while this one is traced.
     */
    is_open = is_open || knock_if_alive(pid, pid);
    return is_open || !count ? 1 : count;
}

static int reach(uint32_t pid)
{
    for (size_t knocks = 0;; usleep(KNOCK_INTERVAL_US)) {
        const int fd = find_listener(pid);
        if (fd >= 0)
            return fd;
        if (knocks >= MOST_KNOCKS)
            mtr_die("process %u is not listening, and no thread of it could be made to: each is "
                    "being traced, or is where starting a thread is not safe, or the shim is of "
                    "another version; start it with --listen",
                    (unsigned int)pid);
        knocks += knock_at_each(pid);
    }
}

/* Returns one of MTR_REPORTED_*, or EOF. */
static int relay(int fd)
{
    FILE *const answer = fdopen(fd, "r");
    char *text = NULL;
    const ssize_t length = answer ? getdelim(&text, &(size_t){0}, '\0', answer) : -1;
    const int verdict = length > 0 ? getc(answer) : EOF;
    /* The process may be another user's, and must not steer the terminal. */
    for (ssize_t i = 0; i < length; i++)
        if (text[i] && text[i] != '\n' && ((unsigned char)text[i] < ' ' || text[i] == 0x7f))
            text[i] = '?';
    FILE *const out = verdict == MTR_REPORTED_FAILURE ? stderr : stdout;
    if (length > 0 && (fputs(text, out) < 0 || fflush(out) != 0))
        mtr_die("cannot write the report: %s", strerror(errno));
    free(text);
    if (answer)
        fclose(answer);
    return verdict;
}

int mtr_ask_for_check(const char *process)
{
    uint64_t number = 0;
    if (!mtr_parse_count((mtr_text){process, strlen(process)}, &number) || !number ||
        number > INT32_MAX)
        mtr_die("--check needs a process id, and was given '%.80s'", mtr_printable(process));
    const uint32_t pid = (uint32_t)number;
    const int verdict = relay(reach(pid));
    if (verdict == EOF)
        mtr_die("process %u ended, or ran another program, before the check did",
                (unsigned int)pid);
    return verdict == MTR_REPORTED_CLEAN   ? EXIT_SUCCESS
           : verdict == MTR_REPORTED_LEAKS ? mtr_default_settings().exit_code
                                           : MTR_EXIT_FAILED;
}
