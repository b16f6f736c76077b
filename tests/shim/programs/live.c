#include "live.h"

#include <dirent.h>
#include <dlfcn.h>
#include <fcntl.h>
#include <inttypes.h>
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

#define MOST_ACTS 4

typedef struct cue {
    const char *point;
    void (*act)(void);
    bool is_intrusion;
} cue;

static cue cues[MOST_ACTS];
static size_t cue_count;
static void (*current_act)(void);
static sem_t act_begins;
static sem_t act_ends;

bool read_task_file(int pid, int tid, const char *name, char *text, size_t bytes)
{
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/task/%d/%s", pid, tid, name);
    const int fd = open(path, O_RDONLY);
    const ssize_t length = fd < 0 ? -1 : read(fd, text, bytes - 1);
    close(fd);
    text[length > 0 ? length : 0] = '\0';
    return length > 0;
}

int connect_to_self(void)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    DIR *const tasks = opendir("/proc/self/task");
    REQUIRE(tasks);
    char name[32];
    for (const struct dirent *task; !address.sun_path[1] && (task = readdir(tasks));)
        if (read_task_file(getpid(), (int)strtol(task->d_name, NULL, 10), "comm", name,
                           sizeof name))
            sscanf(name, "leaks@%5s", address.sun_path + 1);
    closedir(tasks);
    const int fd = socket(AF_UNIX, SOCK_STREAM, 0);
    REQUIRE(connect(fd, (struct sockaddr *)&address, sizeof(sa_family_t) + 6) == 0);
    return fd;
}

const answer *check_now(void)
{
    static answer got;
    const int fd = connect_to_self();
    size_t length = 0;
    for (ssize_t more; (more = read(fd, got.text + length, sizeof got.text - 1 - length)) != 0;) {
        REQUIRE(more > 0);
        length += (size_t)more;
    }
    close(fd);
    got.text[length] = '\0';
    char *figure = strstr(got.text, "SUMMARY: metro-leaks: ");
    got.has_failed = !figure;
    got.bytes = figure ? strtoull(figure + strlen("SUMMARY: metro-leaks: "), &figure, 10) : 0;
    got.blocks = figure ? strtoull(figure + strlen(" byte(s) leaked in "), NULL, 10) : 0;
    return &got;
}

static void *run_acts(void *unused)
{
    for (;;) {
        REQUIRE(sem_wait(&act_begins) == 0);
        current_act();
        scrub();
        sem_post(&act_ends);
    }
    return unused;
}

static void at_race_point(const char *name)
{
    for (cue *each = cues; each < cues + cue_count; each++) {
        if (!each->point || strcmp(each->point, name) != 0)
            continue;
        if (each->is_intrusion) {
            each->act();
            continue;
        }
        each->point = NULL;
        current_act = each->act;
        sem_post(&act_begins);
        sem_wait(&act_ends);
    }
}

static void add_cue(cue added)
{
    static bool has_actor;
    void (**const hook)(const char *) = dlsym(RTLD_DEFAULT, "test_at_race_point");
    REQUIRE(hook && cue_count < MOST_ACTS);
    if (!added.is_intrusion && !has_actor) {
        has_actor = true;
        REQUIRE(sem_init(&act_begins, 0, 0) == 0 && sem_init(&act_ends, 0, 0) == 0);
        start_thread(run_acts);
    }
    cues[cue_count] = added;
    cue_count++;
    *hook = at_race_point;
}

void act_at(const char *point, void (*act)(void))
{
    add_cue((cue){point, act, false});
}

void intrude_at(const char *point, void (*act)(void))
{
    add_cue((cue){point, act, true});
}

long await_sleep(int pid, int tid, uint64_t *arguments)
{
    for (char text[256];; usleep(200)) {
        REQUIRE(read_task_file(pid, tid, "stat", text, sizeof text));
        if (strrchr(text, ')')[2] != 'S' ||
            !read_task_file(pid, tid, "syscall", text, sizeof text) || text[0] < '0' ||
            text[0] > '9')
            continue;
        char *at;
        const long number = strtol(text, &at, 10);
        for (size_t i = 0; i < 6; i++)
            arguments[i] = strtoull(at, &at, 16);
        return number;
    }
}

uint64_t now_ms(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}
