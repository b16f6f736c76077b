/* A thread that only reads writes no record, and any thread may be renamed. So the writer reads
 * /proc/self/task/ID/stat, for a few threads in each pass. */
#include "trace/watch.h"

#include "base/clock.h"
#include "trace/ring.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#define THREADS_PER_PASS 4

/* A thread that writes records shows where it runs, so only its name is wanted. */
#define PASSES_PER_NAME 16U

/* Field numbers, as in proc(5). */
#define STATE_FIELD 3
#define PROCESSOR_FIELD 39

static bool read_stat(uint32_t thread, char *line, size_t size)
{
    char digits[12] = "";
    char *first = digits + sizeof digits - 1;
    for (; thread; thread /= 10)
        *--first = (char)('0' + thread % 10);
    char path[48];
    stpcpy(stpcpy(stpcpy(path, "/proc/self/task/"), first), "/stat");
    const long file = syscall(SYS_openat, AT_FDCWD, path, O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return false;
    const long length = syscall(SYS_read, file, line, size - 1);
    syscall(SYS_close, file);
    line[length > 0 ? length : 0] = '\0';
    return length > 0;
}

static void watch(mtr_ring *ring, uint32_t thread, void (*emit)(const mtr_record_head *record))
{
    char line[1024];
    if (!read_stat(thread, line, sizeof line))
        return;
    /* The name may itself have brackets and spaces. */
    const char *const name = strchr(line, '(');
    const char *const name_end = strrchr(line, ')');
    const char *field = name_end;
    for (int number = STATE_FIELD; field && number <= PROCESSOR_FIELD; number++)
        field = strchr(field + 1, ' ');
    if (!name || !field || name_end < name)
        return;

    mtr_named_record record = {MTR_HEAD(MTR_RECORD_THREAD, record, mtr_now_ns()), "",
                               atomic_load(&ring->role)};
    record.head.thread = thread;
    record.head.cpu = MTR_UNKNOWN_CPU;
    memcpy(record.name, name + 1, mtr_min((size_t)(name_end - name - 1), 15));
    if (memcmp(record.name, ring->reported_name, sizeof ring->reported_name) != 0)
        emit(&record.head);
    memcpy(ring->reported_name, record.name, sizeof ring->reported_name);

    mtr_record_head running = MTR_HEAD(MTR_RECORD_RUNNING, running, record.head.time_ns);
    running.thread = thread;
    running.cpu = (uint16_t)strtoul(field, NULL, 10);
    if (name_end[2] == 'R')
        emit(&running);
}

void mtr_watch_threads(void (*emit)(const mtr_record_head *record))
{
    static mtr_ring *next;
    const bool wants_names = atomic_load(&mtr_ring_pass) % PASSES_PER_NAME == 2;
    next = next ? next : mtr_rings();
    for (int watched = 0; next && watched < THREADS_PER_PASS; next = next->next) {
        const uint32_t thread = atomic_load(&next->thread);
        if (thread && atomic_load(&next->role) != MTR_ROLE_COLLECTOR &&
            (next->was_silent || wants_names)) {
            watch(next, thread, emit);
            watched++;
        }
    }
}
