/* The library's side: what a trace holds, and that writing it cannot harm the program. */
#include "prof/analysis.h"
#include "support/tap.h"
#include "trace/ring.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <metro.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define MIB ((size_t)1 << 20)
#define THREADS 4U
#define MARKS_IN_A_RING (MTR_RING_WORDS * 8 / sizeof(mtr_named_record))

static char folder[] = "/tmp/metro-trace-XXXXXX";
static metro_schedule schedule;

static void start(const char *path)
{
    CHECK(metro_init(&(metro_config){.heap_limit = 2 * MIB, .schedule = schedule, .trace = path}) ==
          0);
}

static void make_garbage(size_t bytes)
{
    for (size_t made = 0; made < bytes; made += 1000) {
        METRO_SCOPE;
        CHECK(metro_new_bytes(1000));
    }
}

static recording load(const char *path, mtr_reader_state state)
{
    recording trace;
    CHECK(recording_load(&trace, path));
    CHECK_CMP(trace.reader.state, ==, state);
    CHECK(unlink(path) == 0);
    return trace;
}

static void expect_marks(const char *path, mtr_reader_state state, size_t count)
{
    recording trace = load(path, state);
    CHECK_CMP(trace.marks.count, ==, count);
    recording_free(&trace);
}

static void agrees_with_stats(void)
{
    start("t");
    make_garbage(8 * MIB);
    CHECK(!metro_new_bytes(4 * MIB));
    metro_collect();
    struct metro_stats stats;
    metro_stats(&stats, sizeof stats);
    metro_shutdown();

    analysis *const it = analyse(load("t", MTR_READ_WHOLE));
    const tally *const causes = it->causes;
    CHECK(it->trace.config.schedule == schedule && it->trace.config.heap_limit == 2 * MIB);
    CHECK_CMP(it->trace.dropped, ==, 0);
    CHECK_CMP(it->trace.failures, ==, 1);
    CHECK_CMP(it->allocated_bytes, ==, stats.allocated_bytes);
    CHECK_CMP(causes[MTR_CAUSE_SLOWED].count + causes[MTR_CAUSE_NO_MEMORY].count, ==, stats.stalls);
    CHECK_CMP(causes[MTR_CAUSE_ASSIST].count + causes[MTR_CAUSE_EXTRA_ASSIST].count, ==,
              stats.assists);
    CHECK_CMP(causes[MTR_CAUSE_COLLECT].count, ==, 1);
    /* metro_collect returns from within the last quantum, which the statistics may yet lack. */
    CHECK_BETWEEN(it->pauses[COLLECTOR].count, stats.quanta, stats.quanta + 1);
    CHECK_BETWEEN(it->trace.breaches, stats.breaches, stats.breaches + 1);
    CHECK_CMP(stats.cycles, >=, 4);
    CHECK_CMP(it->trace.cycles.count, ==, stats.cycles);
    CHECK_CMP(it->trace.phases.count, >=, 4 * stats.cycles);
    CHECK_CMP(it->phase_ns[MTR_PHASE_SWEEP], ==, stats.sweep_ns);
    analysis_free(it);
}

static void *mark_often(void *unused)
{
    for (size_t i = 0; i < 3 * MARKS_IN_A_RING; i++)
        metro_trace_mark("mark");
    return unused;
}

static void loses_nothing_uncounted(void)
{
    start("t");
    pthread_t threads[THREADS];
    for (int round = 0; round < 2; round++) {
        for (size_t i = 0; i < THREADS; i++)
            CHECK(pthread_create(&threads[i], NULL, mark_often, NULL) == 0);
        for (size_t i = 0; i < THREADS; i++)
            pthread_join(threads[i], NULL);
    }
    metro_shutdown();
    recording trace = load("t", MTR_READ_WHOLE);
    /* Each thread also writes its name, which a ring that is still full would drop. */
    const size_t marks = MARKS_IN_A_RING * 3 * 2 * THREADS;
    CHECK_BETWEEN(trace.marks.count + trace.dropped, marks, marks + 2 * (size_t)THREADS);
    for (size_t i = 0; i < trace.marks.count; i++)
        CHECK(strcmp(trace.marks.items[i].name, "mark") == 0);
    recording_free(&trace);
}

static int start_into_pipe(void)
{
    CHECK(mkfifo("pipe", 0600) == 0);
    CHECK(metro_init(&(metro_config){.trace = "pipe"}) == -1 && errno == ENXIO);
    const int reader = open("pipe", O_RDONLY | O_NONBLOCK);
    start("pipe");
    CHECK(unlink("pipe") == 0);
    return reader;
}

static void *read_to_the_end(void *file)
{
    static recording trace;
    trace = recording_read(mtr_reader_open(file));
    return &trace;
}

static void drops_and_never_waits(void)
{
    const int reader = start_into_pipe();
    mark_often(NULL);
    CHECK(fcntl(reader, F_SETFL, 0) == 0);
    FILE *const file = fdopen(reader, "r");
    pthread_t drainer;
    void *result;
    CHECK(pthread_create(&drainer, NULL, read_to_the_end, file) == 0);
    metro_shutdown();
    pthread_join(drainer, &result);
    recording *const trace = result;
    CHECK_CMP(trace->dropped, >, MARKS_IN_A_RING);
    CHECK_CMP(trace->marks.count + trace->dropped, ==, 3 * MARKS_IN_A_RING);
    recording_free(trace);
    fclose(file);
}

static void carry_on(void)
{
    make_garbage(4 * MIB);
    mark_often(NULL);
    metro_shutdown();
}

static void stuck_pipe(void)
{
    start_into_pipe();
    carry_on();
}

static void closed_pipe(void)
{
    signal(SIGPIPE, SIG_DFL);
    close(start_into_pipe());
    carry_on();
}

static void full_disk(void)
{
    start("/dev/full");
    carry_on();
}

static void file_size_limit(void)
{
    CHECK(setrlimit(RLIMIT_FSIZE, &(struct rlimit){9999, 9999}) == 0);
    start("t");
    carry_on();
    recording trace = load("t", MTR_READ_CUT_SHORT);
    CHECK_BETWEEN(trace.reader.offset, 9999 - sizeof(mtr_record), 9999);
    recording_free(&trace);
}

static void survives_chdir_and_close(void)
{
    start("t");
    for (int file = 3; file < 64; file++)
        close(file);
    const int own = open("own", O_WRONLY | O_CREAT, 0600);
    CHECK(chdir("/") == 0);
    metro_trace_mark("after");
    metro_shutdown();
    CHECK(lseek(own, 0, SEEK_END) == 0 && chdir(folder) == 0 && unlink("own") == 0);
    expect_marks("t", MTR_READ_WHOLE, 1);
}

static void restart_adds(void)
{
    for (int round = 0; round < 2; round++) {
        metro_trace_mark("not running");
        start("%%%41-%p");
        metro_trace_mark(NULL);
        metro_shutdown();
    }
    expect_marks(phrase_of("%%A-%d", getpid()).text, MTR_READ_WHOLE, 2);
}

static int status_of_child(void (*body)(void))
{
    const pid_t child = fork();
    if (!child) {
        body();
        exit(0);
    }
    int status;
    CHECK(waitpid(child, &status, 0) == child);
    return status;
}

static void start_and_mark(void)
{
    start("t");
    metro_trace_mark("mark");
}

static void exit_flushes(void)
{
    CHECK_CMP(status_of_child(start_and_mark), ==, 0);
    expect_marks("t", MTR_READ_WHOLE, 1);
}

static void mark_and_be_killed(void)
{
    start_and_mark();
    for (size_t marks = 0; !marks; sched_yield()) {
        FILE *const file = fopen("t", "r");
        recording so_far = recording_read(mtr_reader_open(file));
        marks = so_far.marks.count;
        recording_free(&so_far);
        fclose(file);
    }
    raise(SIGKILL);
}

static void kill_keeps_the_past(void)
{
    CHECK(WIFSIGNALED(status_of_child(mark_and_be_killed)));
    expect_marks("t", MTR_READ_CUT_SHORT, 1);
}

static void mark_in_child(void)
{
    metro_trace_mark("child");
    /* TSan cannot start a thread in the child of a process that has several. */
    if (TAP_SANITIZED)
        _exit(0);
    metro_shutdown();
    start_and_mark();
    metro_shutdown();
    expect_marks(phrase_of("t.%d", getpid()).text, MTR_READ_WHOLE, 1);
}

static void fork_leaves_it_alone(void)
{
    start_and_mark();
    CHECK_CMP(status_of_child(mark_in_child), ==, 0);
    metro_trace_mark("parent");
    metro_shutdown();
    expect_marks("t", MTR_READ_WHOLE, 2);
}

/* The filter is this thread's alone, and kills the process at any call but these. */
static void mark_in_real_time(void)
{
    struct sock_filter only[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_getrusage, 3, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_clock_gettime, 2, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_exit_group, 1, 0),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    start("/dev/null");
    CHECK(metro_set_realtime(true) == 0);
    if (prctl(PR_SET_NO_NEW_PRIVS, 1L, 0L, 0L, 0L) != 0 ||
        prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){COUNT_OF(only), only}) != 0)
        _exit(77);
    struct rusage usage[2];
    for (size_t round = 0; round < 2; round++) {
        for (size_t i = 0; i < 1 + round * MARKS_IN_A_RING; i++) {
            metro_trace_mark("mark");
            metro_trace_deadline("deadline", 0, 0);
        }
        getrusage(RUSAGE_THREAD, &usage[round]);
    }
    _exit(usage[1].ru_minflt != usage[0].ru_minflt);
}

static void real_time_is_undisturbed(void)
{
    if (TAP_SANITIZED)
        tap_skip("a sanitizer makes calls and takes faults of its own");
    const int status = status_of_child(mark_in_real_time);
    if (WIFEXITED(status) && WEXITSTATUS(status) == 77)
        tap_skip("the system has no seccomp filters");
    CHECK_CMP(status, ==, 0);
}

static void records_the_rest(void)
{
    start("t");
    CHECK(metro_set_utilization(0.4) == 0);
    {
        METRO_SCOPE;
        CHECK(metro_new_bytes(MIB / 2));
        METRO_BORROW;
        metro_collect_start();
        for (struct metro_stats stats = {0}; stats.holdup_ns < 3 * MTR_MS; sched_yield())
            metro_stats(&stats, sizeof stats);
    }
    metro_trace_mark("12345678901234567890123456789012345678901234567\xc3\xa9");
    metro_shutdown();
    analysis *const it = analyse(load("t", MTR_READ_WHOLE));
    CHECK_CMP(it->trace.config.utilization, ==, 400000);
    CHECK_CMP(it->causes[MTR_CAUSE_LARGE_OBJECT].count, ==, 1);
    CHECK(it->trace.longest_holdup.is_borrow && it->trace.longest_holdup.length_ns > 2 * MTR_MS);
    CHECK_CMP(it->trace.longest_holdup.blocker, ==, gettid());
    CHECK_CMP(strlen(it->trace.marks.items[0].name), ==, 47);
    analysis_free(it);
}

int main(int argc, char **argv)
{
    tap_begin(argc, argv);
    if (!mkdtemp(folder) || chdir(folder) != 0)
        return 99;
    for (schedule = METRO_SCHEDULE_PROPORTIONAL; schedule; schedule--)
        tap_case(phrase_of("the trace agrees with metro_stats: %s", schedule_name(schedule)).text,
                 agrees_with_stats);
    tap_case("a new target, a large object, a holdup and a long name", records_the_rest);
    tap_case("racing threads' records are whole, or counted", loses_nothing_uncounted);
    tap_case("a full ring drops and counts, and never waits", drops_and_never_waits);
    tap_case_says("a pipe that nobody empties cannot hang the exit", stuck_pipe, "cut short");
    tap_case_says("a closed pipe raises no signal", closed_pipe, "Broken pipe");
    tap_case_says("a full disk does no harm", full_disk, "No space left");
    tap_case_says("a file size limit raises no signal", file_size_limit, "File too large");
    tap_case("chdir and closing every descriptor do no harm", survives_chdir_and_close);
    tap_case("a second heap adds to the trace", restart_adds);
    tap_case("exit ends the trace", exit_flushes);
    tap_case("a kill leaves what came before it", kill_keeps_the_past);
    tap_case("a child of fork leaves its parent's trace alone", fork_leaves_it_alone);
    tap_case("a real-time thread makes no call and takes no fault", real_time_is_undisturbed);
    rmdir(folder);
    return tap_end();
}
