/* The helper shares the program's memory, so its fork is a copy of the program's. The copy is the
 * helper's child, which the program's wait and SIGCHLD know nothing of. It sweeps its memory once,
 * and tells through a pipe which suspects it has cleared.
 *
 * What a fork does not copy is read in the stop. */
#include "live/proof.h"

#include "base/clock.h"
#include "base/counter.h"
#include "base/rules.h"
#include "check/helper.h"
#include "live/suspects.h"
#include "live/sweep.h"
#include "scan/mark.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define PATIENCE_SECONDS 30
#define POLL_MS 5

typedef struct message {
    uintptr_t cleared; /* a block; or 0, for a quantum to trace */
    mtr_run run;
} message;

static mtr_pauser *pausing;
static mtr_pause_work *also_in_stop;
static int pipe_ends[2];
static pid_t snapshot;

/* Each write is whole, so each read is of whole messages. */
static message batch[PIPE_BUF / sizeof(message)];
static size_t batch_count;

static void flush(void)
{
    if (!mtr_write_all(pipe_ends[1], batch, batch_count * sizeof *batch))
        _exit(errno);
    batch_count = 0;
}

static void send(message next)
{
    batch[batch_count++] = next;
    if (batch_count == sizeof batch / sizeof *batch)
        flush();
}

static void send_block(const mtr_block *block)
{
    send((message){.cleared = block->start});
}

static void send_run(const mtr_run *run)
{
    send((message){.run = *run});
}

/* Its exit status is an errno value. */
static _Noreturn void sweep_snapshot(pid_t parent)
{
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (getppid() != parent)
        _exit(ESRCH);
    mtr_pace_after_fork();
    mtr_pace_report_to(send_run);
    const bool was_closed = mtr_open_to_helper();
    int error = mtr_reader_open(NULL);
    /* If the copies of pages do not fit, this is the process to kill. */
    mtr_write_all(open("/proc/self/oom_score_adj", O_WRONLY), "1000", 4);
    mtr_close_to_helper(was_closed);
    if (error)
        _exit(error);
    MTR_RACE_POINT(IN_SNAPSHOT);
    batch_count = 0;
    mtr_suspects_pursue(send_block);
    mtr_sweep_begin(MTR_SWEEP_SNAPSHOT, &pausing->roots, false);
    mtr_pace(MTR_STAGE_SWEEP, mtr_sweep_step);
    flush();
    _exit(mtr_mark_is_sound() ? mtr_sweep_error() : ENOMEM);
}

/* Such a part of the heap may hold the tags of blocks that begin before it. */
static void read_unforked_heap(mtr_range part)
{
    const mtr_range heap = mtr_heap_range();
    mtr_block block;
    const bool is_within_block = mtr_block_containing(part.start, &block);
    const uintptr_t start = mtr_min(is_within_block ? block.start : part.start,
                                    mtr_max(part.start - MTR_LARGEST_SMALL_SLOT, heap.start));
    for (size_t cursor = mtr_granule_of(start);
         mtr_block_find(&cursor, mtr_granule_of(part.end), MTR_CLASS_MASK, NULL, &block);) {
        mtr_mark_block(&block, true);
        mtr_span_read(mtr_span_of_block(&block), mtr_mark_words);
    }
}

static void read_unforked(void)
{
    const mtr_root *const roots = pausing->roots.found.items;
    for (size_t i = 0; i < pausing->roots.found.count; i++)
        if (mtr_root_is_unforked(&roots[i]) && (!roots[i].mapping || MTR_RULE(UNFORKED_IS_READ)))
            mtr_span_read(roots[i].span, mtr_mark_words);
    const mtr_mapping *const mappings = pausing->mappings.items;
    for (size_t i = 0; i < pausing->mappings.count && MTR_RULE(UNFORKED_IS_READ); i++) {
        const mtr_range part = mtr_range_within(mappings[i].range, mtr_heap_range());
        if (part.start < part.end && (mappings[i].is_unforked || mappings[i].is_shared))
            read_unforked_heap(part);
    }
}

static mtr_outcome take_snapshot(uint64_t deadline_ns)
{
    (void)deadline_ns;
    const mtr_outcome outcome = also_in_stop(MTR_NEVER);
    if (outcome != MTR_OUTCOME_DONE)
        return outcome;
    read_unforked();
    /* A userfaultfd of the program's can make a fork wait for a thread that is stopped. The alarm
     * ends the helper, which frees the threads. glibc's fork would run the program's handlers. */
    const pid_t self = getpid();
    alarm(PATIENCE_SECONDS);
    snapshot = (pid_t)syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0);
    if (snapshot == 0)
        sweep_snapshot(self);
    const int error = errno;
    alarm(0);
    return snapshot < 0 ? mtr_pause_fail(pausing, "cannot fork a snapshot", error)
                        : MTR_OUTCOME_DONE;
}

/* False if the check must make way. */
static bool receive(void)
{
    while (!mtr_pace_must_make_way()) {
        if (poll(&(struct pollfd){pipe_ends[0], POLLIN, 0}, 1, POLL_MS) <= 0)
            continue;
        const ssize_t got = read(pipe_ends[0], batch, sizeof batch);
        if (got <= 0)
            return true;
        for (size_t i = 0; i < (size_t)got / sizeof *batch; i++) {
            mtr_block block;
            if (!batch[i].cleared)
                mtr_live_trace_run(&batch[i].run);
            else if (mtr_block_at(batch[i].cleared, &block))
                mtr_mark_block(&block, true);
        }
        mtr_mark_hand_over();
    }
    return false;
}

static mtr_outcome await_snapshot(void)
{
    mtr_mark_hand_over();
    const bool is_heard_out = receive();
    if (!is_heard_out)
        kill(snapshot, SIGKILL);
    int status = 0;
    if (waitpid(snapshot, &status, 0) != snapshot)
        return mtr_pause_fail(pausing, "cannot wait for the snapshot", errno);
    if (!is_heard_out)
        return MTR_OUTCOME_PUT_OFF;
    if (WIFEXITED(status) && WEXITSTATUS(status))
        return mtr_pause_fail(pausing, "cannot scan the snapshot", WEXITSTATUS(status));
    if (WIFEXITED(status) || !MTR_RULE(A_DEAD_SNAPSHOT_PROVES_NOTHING))
        return MTR_OUTCOME_DONE;
    mtr_line_set(&pausing->scan->failure, "the snapshot process was ended by signal ");
    mtr_line_add_number(&pausing->scan->failure, (uint64_t)WTERMSIG(status), 10);
    return MTR_OUTCOME_FAILED;
}

mtr_outcome mtr_prove_by_snapshot(mtr_pauser *pauser, mtr_pause_work *in_stop)
{
    pausing = pauser;
    also_in_stop = in_stop;
    const bool was_closed = mtr_open_to_helper();
    close(pauser->mapping_list);
    pauser->mapping_list = mtr_mappings_open(true);
    mtr_close_to_helper(was_closed);
    if (pauser->mapping_list < 0 || pipe(pipe_ends) != 0)
        return mtr_pause_fail(pauser, "cannot prepare for a snapshot", errno);
    MTR_RACE_POINT(SWEPT);
    mtr_outcome outcome = mtr_pause_patiently(pauser, take_snapshot);
    close(pipe_ends[1]);
    if (outcome == MTR_OUTCOME_DONE)
        outcome = await_snapshot();
    close(pipe_ends[0]);
    return outcome;
}
