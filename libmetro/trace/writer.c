/* A real-time producer may make no system call, so nobody wakes the writer: it polls. A crash
 * loses at most what came since its last pass.
 *
 * The writer blocks every signal. SIGPIPE and SIGXFSZ go to the thread that writes, so they stay
 * pending and end with it. It also takes a descriptor table of its own, so a program that closes
 * every descriptor, or forks, has no hold on the trace. The table has no stderr: a failure is
 * reported by the thread that stops the trace. */
#include "trace/writer.h"

#include "base/clock.h"
#include "base/event.h"
#include "base/message.h"
#include "trace/file.h"
#include "trace/watch.h"

#include <errno.h>
#include <poll.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#define PASS_INTERVAL_NS (25 * MTR_MS)
#define HURRIED_INTERVAL_NS (4 * MTR_MS)

/* How long the end of the trace waits for a pipe that nobody empties. */
#define PATIENCE_NS MTR_SECOND

#define STACK_BYTES ((size_t)256 << 10)
#define UNSHARE_TABLE 2U /* CLOSE_RANGE_UNSHARE, of Linux 5.9 */

_Atomic bool mtr_trace_is_on;

static struct {
    pthread_t thread;
    pid_t process;
    _Atomic uint32_t thread_id;
    int file;
    struct stat identity;
    bool is_continued;
    bool has_own_table;
    const mtr_record_head *first;
    mtr_event started;
    mtr_event stop;
    _Atomic bool is_stopping;

    /* The writer's, until it is joined. */
    int error;
    uint64_t written_bytes;
    size_t buffered_bytes;
    char buffer[1 << 16];
} writer;

static bool file_is_ours(void)
{
    struct stat status;
    return writer.has_own_table ||
           (fstat(writer.file, &status) == 0 && status.st_dev == writer.identity.st_dev &&
            status.st_ino == writer.identity.st_ino);
}

/* Raw system calls: a sanitizer or a preloaded library would take the descriptor for the
 * program's. */
static void flush(void)
{
    uint64_t waited_ns = 0;
    for (size_t done = 0; done < writer.buffered_bytes && !writer.error;) {
        const long count = file_is_ours() ? syscall(SYS_write, writer.file, writer.buffer + done,
                                                    writer.buffered_bytes - done)
                                          : 0;
        waited_ns =
            count > 0 || !atomic_load(&writer.is_stopping) ? 0 : waited_ns + PASS_INTERVAL_NS;
        if (count > 0)
            done += (size_t)count;
        else if (count == 0 || (errno != EAGAIN && errno != EINTR))
            writer.error = count ? errno : EBADF;
        else if (waited_ns > PATIENCE_NS)
            writer.error = ETIMEDOUT;
        else
            syscall(SYS_ppoll, &(struct pollfd){writer.file, POLLOUT, 0}, 1,
                    &(struct timespec){0, PASS_INTERVAL_NS}, NULL, 0);
    }
    writer.buffered_bytes = 0;
}

static void emit(const void *data, size_t size)
{
    writer.written_bytes += size;
    for (size_t done = 0; done < size;) {
        const size_t part = mtr_min(size - done, sizeof writer.buffer - writer.buffered_bytes);
        memcpy(writer.buffer + writer.buffered_bytes, (const char *)data + done, part);
        writer.buffered_bytes += part;
        done += part;
        if (writer.buffered_bytes == sizeof writer.buffer)
            flush();
    }
}

static void emit_record(const mtr_record_head *head)
{
    emit(head, (size_t)head->words * 8);
}

static void emit_drops(uint32_t thread, uint64_t count)
{
    if (!count)
        return;
    mtr_dropped_record record = {MTR_HEAD(MTR_RECORD_DROPPED, record, mtr_now_ns()), count};
    record.head.thread = thread;
    emit_record(&record.head);
}

/* Returns the number of words that it held. */
static uint64_t drain(mtr_ring *ring)
{
    /* Pairs with the release in mtr_ring_put. */
    const uint64_t put = atomic_load_explicit(&ring->put_words, memory_order_acquire);
    const uint64_t count = put - mtr_read(&ring->drained_words);
    const size_t first = (put - count) % MTR_RING_WORDS;
    const size_t before_wrap = mtr_min(count, MTR_RING_WORDS - first);
    emit(ring->words + first, before_wrap * 8);
    emit(ring->words, (count - before_wrap) * 8);
    /* Pairs with the acquire in mtr_ring_put. */
    atomic_store_explicit(&ring->drained_words, put, memory_order_release);

    const uint64_t dropped = mtr_read(&ring->dropped);
    emit_drops(atomic_load(&ring->thread), dropped - ring->reported_drops);
    ring->reported_drops = dropped;
    ring->was_silent = !count;
    return count;
}

/* Returns the time until the next. */
static uint64_t make_pass(void)
{
    const uint64_t start_ns = mtr_now_ns();
    const uint64_t cpu_ns = mtr_thread_cpu_ns();
    const uint64_t bytes_before = writer.written_bytes;
    uint64_t fullest = 0;
    atomic_fetch_add(&mtr_ring_pass, 1);
    for (mtr_ring *ring = mtr_rings(); ring; ring = ring->next)
        fullest = mtr_max(fullest, drain(ring));
    emit_drops(0, atomic_exchange(&mtr_ringless_drops, 0));
    if (writer.has_own_table)
        mtr_watch_threads(emit_record);
    flush();
    /* It stays in the buffer for the next pass, so that an idle program's file does not grow. */
    if (writer.written_bytes != bytes_before) {
        mtr_span_record record = {MTR_HEAD(MTR_RECORD_FLUSH, record, start_ns),
                                  mtr_thread_cpu_ns() - cpu_ns,
                                  writer.written_bytes - bytes_before};
        record.head.cpu = mtr_current_cpu();
        emit_record(&record.head);
    }
    return fullest > MTR_RING_WORDS / 16 ? HURRIED_INTERVAL_NS : PASS_INTERVAL_NS;
}

static bool take_own_table(void)
{
#ifdef SYS_close_range
    if (syscall(SYS_close_range, writer.file + 1, ~0U, UNSHARE_TABLE) != 0)
        return false;
    if (writer.file > 0)
        syscall(SYS_close_range, 0, writer.file - 1, 0);
    return true;
#else
    return false;
#endif
}

static void begin_file(void)
{
    mtr_file_header header = {.version = MTR_TRACE_VERSION};
    memcpy(header.magic, MTR_TRACE_MAGIC, sizeof header.magic);
    if (!writer.is_continued)
        emit(&header, sizeof header);
    mtr_named_record start = {MTR_HEAD(MTR_RECORD_START, start, writer.first->time_ns), "",
                              (uint64_t)writer.process};
    mtr_copy_name(start.name, program_invocation_short_name);
    emit_record(&start.head);
    emit_record(writer.first);
    flush();
}

static void *write_trace(void *unused)
{
    /* A batch thread does not preempt another when it wakes. */
    pthread_setschedparam(pthread_self(), SCHED_BATCH, &(struct sched_param){0});
    pthread_setname_np(pthread_self(), "metro-trace");
    atomic_store(&writer.thread_id, (uint32_t)gettid());
    writer.has_own_table = take_own_table();
    begin_file();
    const uint32_t seen = mtr_event_count(&writer.stop);
    mtr_event_raise(&writer.started);

    uint64_t interval_ns = HURRIED_INTERVAL_NS;
    for (bool is_last = false; !is_last && !writer.error; interval_ns = make_pass()) {
        mtr_event_wait(&writer.stop, seen, mtr_now_ns() + interval_ns);
        is_last = atomic_load(&writer.is_stopping);
    }
    const mtr_record_head end = MTR_HEAD(MTR_RECORD_END, end, mtr_now_ns());
    emit_record(&end);
    flush();
    if (file_is_ours())
        syscall(SYS_close, writer.file);
    /* Even after a failure, the thread lasts for as long as the trace is on. */
    while (!atomic_load(&writer.is_stopping))
        mtr_event_wait(&writer.stop, seen, MTR_NEVER);
    return unused;
}

static void discard_old_records(void)
{
    for (mtr_ring *ring = mtr_rings(); ring; ring = ring->next) {
        atomic_store(&ring->drained_words, atomic_load(&ring->put_words));
        ring->reported_drops = mtr_read(&ring->dropped);
        memset(ring->reported_name, 0, sizeof ring->reported_name);
    }
}

static int create_writer(void)
{
    sigset_t all;
    sigset_t saved;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &saved);
    /* Under mlockall the whole stack is resident, but thread-local data may need the usual one. */
    pthread_attr_t small;
    pthread_attr_init(&small);
    pthread_attr_setstacksize(&small, STACK_BYTES);
    int error = pthread_create(&writer.thread, &small, write_trace, NULL);
    if (error)
        error = pthread_create(&writer.thread, NULL, write_trace, NULL);
    pthread_attr_destroy(&small);
    pthread_sigmask(SIG_SETMASK, &saved, NULL);
    return error;
}

int mtr_trace_start(const char *pattern, const mtr_record_head *first)
{
    writer.file = mtr_trace_open(pattern, &writer.is_continued);
    if (writer.file < 0)
        return errno == ENOSPC || errno == EDQUOT ? 0 : -1;
    /* What is added to a record that was cut short could not be read. */
    if (writer.is_continued && writer.error) {
        close(writer.file);
        return 0;
    }
    fstat(writer.file, &writer.identity);
    writer.process = getpid();
    writer.first = first;
    writer.error = 0;
    writer.buffered_bytes = 0;
    atomic_store(&writer.is_stopping, false);
    discard_old_records();

    const uint32_t seen = mtr_event_count(&writer.started);
    const int error = create_writer();
    while (!error && mtr_event_count(&writer.started) == seen)
        mtr_event_wait(&writer.started, seen, MTR_NEVER);
    if (error || writer.has_own_table)
        close(writer.file);
    if (error)
        return mtr_fail(error, "trace: cannot start its thread: %s", mtr_error_text(error));
    atomic_store(&mtr_trace_is_on, true);
    return 0;
}

uint32_t mtr_trace_thread_id(void)
{
    return atomic_load(&mtr_trace_is_on) ? atomic_load(&writer.thread_id) : 0;
}

/* The process id is for a child that ran no fork handler. */
__attribute__((destructor(101))) void mtr_trace_stop(void)
{
    if (!atomic_load(&mtr_trace_is_on) || writer.process != getpid() ||
        !atomic_exchange(&mtr_trace_is_on, false))
        return;
    atomic_store(&writer.is_stopping, true);
    mtr_event_raise(&writer.stop);
    pthread_join(writer.thread, NULL);
    if (writer.error)
        mtr_warn("trace: the file is cut short: %s", mtr_error_text(writer.error));
}

void mtr_trace_forget(void)
{
    if (atomic_exchange(&mtr_trace_is_on, false) && !writer.has_own_table && file_is_ours())
        close(writer.file);
}
