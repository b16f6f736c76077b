#include "api/common.h"

#include <dirent.h>
#include <fcntl.h>
#include <linux/capability.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#define MAX_THREADS 64
#define PATTERN_PERIOD 251

struct metro_stats stats(void)
{
    struct metro_stats now;
    metro_stats(&now, sizeof now);
    return now;
}

uint64_t live_objects(void)
{
    metro_collect();
    return stats().live_objects;
}

void churn(void)
{
    for (int i = 0; i < 3; i++)
        metro_collect();
}

node *new_node(long value)
{
    node *const made = metro_new(node);
    CHECK(made);
    made->value = value;
    return made;
}

void build_list(node_handle *list, size_t length)
{
    metro_set(*list, NULL);
    for (size_t i = 1; i <= length; i++) {
        METRO_SCOPE;
        node *const head = new_node((long)i);
        metro_set(head->next, metro_get(*list));
        metro_set(*list, head);
    }
}

void check_list(const node_handle *list, size_t length)
{
    METRO_SCOPE;
    for (node *it = metro_get(*list); it; it = metro_keep(metro_get(it->next)))
        CHECK_CMP(it->value, ==, length--);
    CHECK_CMP(length, ==, 0);
}

bool push_blob(blob_handle *list, size_t size)
{
    static _Thread_local uint32_t seed;
    METRO_SCOPE;
    blob *const head = metro_new_flex(blob, data, size - sizeof(blob));
    if (!head)
        return false;
    CHECK(is_zero(head->data, size - sizeof(blob)));
    head->size = (uint32_t)size;
    head->seed = ++seed;
    write_pattern(head->data, size - sizeof(blob), head->seed);
    metro_set(head->next, metro_get(*list));
    metro_set(*list, head);
    return true;
}

size_t fill_heap(blob_handle *list, size_t size)
{
    const uint64_t limit = stats().heap_limit;
    size_t bytes = 0;
    errno = 0;
    for (; push_blob(list, size); bytes += size)
        CHECK_CMP(bytes + size, <=, limit);
    CHECK_CMP(errno, ==, ENOMEM);
    return bytes;
}

size_t thin_blobs(blob_handle *list, size_t stride)
{
    METRO_SCOPE;
    size_t dropped = 0;
    for (blob *kept = metro_get(*list); kept; kept = metro_keep(metro_get(kept->next))) {
        blob *next = metro_get(kept->next);
        for (size_t i = 1; next && i < stride; i++, next = metro_get(next->next))
            dropped += next->size;
        metro_set(kept->next, next);
    }
    return dropped;
}

size_t check_blobs(const blob_handle *list)
{
    METRO_SCOPE;
    size_t bytes = 0;
    for (blob *it = metro_get(*list); it; it = metro_keep(metro_get(it->next))) {
        CHECK(it->size >= sizeof(blob) && has_pattern(it->data, it->size - sizeof(blob), it->seed));
        bytes += it->size;
    }
    return bytes;
}

static unsigned char pattern_byte(uint64_t seed, size_t offset)
{
    return (unsigned char)((seed * 7 + offset) % PATTERN_PERIOD + 1);
}

/* These three lean on memcpy and memcmp, which are fast under a sanitizer too. */
void write_pattern(void *bytes, size_t size, uint64_t seed)
{
    unsigned char *const start = bytes;
    for (size_t i = 0; i < size && i < PATTERN_PERIOD; i++)
        start[i] = pattern_byte(seed, i);
    for (size_t done = PATTERN_PERIOD; done < size; done *= 2)
        memcpy(start + done, start, size - done < done ? size - done : done);
}

static bool repeats(const unsigned char *start, size_t size, size_t period)
{
    return size <= period || memcmp(start, start + period, size - period) == 0;
}

bool has_pattern(const void *bytes, size_t size, uint64_t seed)
{
    const unsigned char *const start = bytes;
    for (size_t i = 0; i < size && i < PATTERN_PERIOD; i++)
        if (start[i] != pattern_byte(seed, i))
            return false;
    return repeats(start, size, PATTERN_PERIOD);
}

bool is_zero(const void *bytes, size_t size)
{
    return size == 0 || (*(const unsigned char *)bytes == 0 && repeats(bytes, size, 1));
}

typedef struct job {
    pthread_t thread;
    void (*body)(size_t index);
    size_t index;
} job;

static void *run_job(void *argument)
{
    const job *const mine = argument;
    mine->body(mine->index);
    return NULL;
}

void run_threads(size_t count, void (*body)(size_t index))
{
    job jobs[MAX_THREADS];
    CHECK(count <= MAX_THREADS);
    for (size_t i = 0; i < count; i++) {
        jobs[i] = (job){.body = body, .index = i};
        CHECK(pthread_create(&jobs[i].thread, NULL, run_job, &jobs[i]) == 0);
    }
    for (size_t i = 0; i < count; i++)
        CHECK(pthread_join(jobs[i].thread, NULL) == 0);
}

static int real_stderr;

void begin_capture(void)
{
    const int file = memfd_create("stderr", 0);
    real_stderr = dup(STDERR_FILENO);
    CHECK(file >= 0 && real_stderr >= 0 && dup2(file, STDERR_FILENO) >= 0);
    close(file);
}

const char *end_capture(void)
{
    static char text[4096];
    const ssize_t length = pread(STDERR_FILENO, text, sizeof text - 1, 0);
    CHECK(dup2(real_stderr, STDERR_FILENO) >= 0 && length >= 0);
    close(real_stderr);
    text[length] = '\0';
    return text;
}

/* Not stdio, whose buffers would show in the memory being measured. */
static bool read_file(const char *path, char *text, size_t size)
{
    const int file = open(path, O_RDONLY);
    if (file < 0)
        return false;
    const ssize_t length = read(file, text, size - 1);
    close(file);
    text[length < 0 ? 0 : length] = '\0';
    return length > 0;
}

uint64_t proc_number(const char *path, const char *key, int base)
{
    char text[8192];
    char line_start[64];
    CHECK(read_file(path, text, sizeof text));
    snprintf(line_start, sizeof line_start, "\n%s", key);
    const char *const found = strstr(text, line_start);
    CHECK(found);
    return strtoull(found + strlen(line_start), NULL, base);
}

size_t resident_bytes(void)
{
    if (TAP_SANITIZED)
        tap_skip("a sanitizer's shadow memory is resident too");
    if (tap_is_emulated())
        tap_skip("qemu's own memory is resident too");
    return proc_number("/proc/self/smaps_rollup", "Anonymous:", 10) * KIB;
}

pid_t collector_thread(void)
{
    DIR *const tasks = opendir("/proc/self/task");
    CHECK(tasks);
    pid_t found = 0;
    for (const struct dirent *task = readdir(tasks); task; task = readdir(tasks)) {
        const pid_t id = (pid_t)strtol(task->d_name, NULL, 10);
        char path[64];
        char name[32];
        snprintf(path, sizeof path, "/proc/self/task/%d/comm", id);
        if (read_file(path, name, sizeof name) && strcmp(name, "metro-collector\n") == 0) {
            CHECK(!found);
            found = id;
        }
    }
    closedir(tasks);
    return found;
}

void give_up_privilege(int resource)
{
    struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
    struct __user_cap_data_struct none[_LINUX_CAPABILITY_U32S_3] = {{0}};
    CHECK(setrlimit(resource, &(struct rlimit){0, 0}) == 0);
    CHECK(syscall(SYS_capset, &header, none) == 0);
}
