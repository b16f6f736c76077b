/* A check scans in one helper and reports from another. Between the two, at exit, the program's
 * streams are flushed: not before the scan, because flushing for good forgets their buffers, and
 * not after the report, which should come last. */
#include "check/check.h"

#include "base/lock.h"
#include "check/deliver.h"
#include "check/environment.h"
#include "check/helper.h"
#include "scan/reader.h"
#include "stacks/modules.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/single_threaded.h>
#include <unistd.h>

#define MAX_BAD_FREES 64

/* What a check must put back. */
typedef struct thread_state {
    sigset_t signals;
    int cancellation;
    int error;
} thread_state;

/* Guards the scratch zone and all below. Taken before the tables lock. */
static mtr_lock check_lock;
static mtr_scan scan;
static mtr_settings settings;
static uint32_t checks_reported;
static bool final_check_done;
static bool is_forked;
static mtr_bad_free bad_frees[MAX_BAD_FREES];
static size_t bad_free_count;

static bool is_checked(void)
{
    return mtr_start.options && (mtr_start.settings.children || !(is_forked || mtr_start.is_child));
}

static thread_state quieten(void)
{
    thread_state state = {.error = errno};
    sigset_t all;
    sigfillset(&all);
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state.cancellation);
    pthread_sigmask(SIG_SETMASK, &all, &state.signals);
    return state;
}

static void restore(const thread_state *state)
{
    pthread_sigmask(SIG_SETMASK, &state->signals, NULL);
    pthread_setcancelstate(state->cancellation, NULL);
    errno = state->error;
}

static void reset_scan(void)
{
    mtr_zone_empty(&mtr_space.scratch);
    scan.pid = (uint32_t)getpid();
    scan.tid = (uint32_t)gettid();
    scan.lost = scan.edges = (mtr_vector){.zone = &mtr_space.scratch};
    mtr_line_set(&scan.failure, "");
}

/* A program may wrap malloc and still get its memory here. */
static bool serves_malloc(void)
{
    void *(*volatile const allocate)(size_t) = malloc;
    void (*volatile const release)(void *) = free;
    if (mtr_range_has(mtr_object_range((uintptr_t)&scan), (uintptr_t)allocate))
        return true;
    char *const probe = allocate(1);
    mtr_block block;
    const bool served = mtr_block_containing((uintptr_t)probe, &block);
    /* Its free may keep the block. */
    if (served)
        mtr_block_ignore(&block);
    release(probe);
    return served;
}

static int scan_from_helper(void)
{
    mtr_helper_close_from(0);
    return mtr_scan_run(&scan) ? 0 : 1;
}

static void scan_process(uintptr_t entered)
{
    /* A process that has changed its user is closed to ptrace and /proc, even its own helper's.
     * Yama lets only ancestors trace, unless told otherwise. */
    const bool was_closed = prctl(PR_GET_DUMPABLE) != 1;
    if (was_closed)
        prctl(PR_SET_DUMPABLE, 1);
    if (!__libc_single_threaded)
        prctl(PR_SET_PTRACER, (unsigned long)scan.pid);

    mtr_lock_take(&mtr_tables_lock);
    /* With no frame, none of this thread's stack is taken for dead. */
    if (!mtr_unwinder_find_caller(entered, &scan.caller)) {
        __builtin_unwind_init();
        scan.caller = (mtr_caller){.frame.sp = (uintptr_t)__builtin_frame_address(0)};
    }
    if (mtr_helper_run(scan_from_helper, &scan.failure) != 0)
        scan.lost.count = scan.edges.count = 0;
    mtr_reader_forget();
    mtr_lock_release(&mtr_tables_lock);
    if (was_closed)
        prctl(PR_SET_DUMPABLE, 0);
}

static int deliver(mtr_occasion occasion, mtr_hooks hooks)
{
    const mtr_delivery delivery = {
        {occasion, scan.pid, checks_reported}, hooks, &scan, bad_frees, bad_free_count};
    checks_reported += occasion == MTR_OCCASION_CHECK;
    return mtr_deliver(&delivery);
}

/* The first process fills its files even when it is clean. */
static bool has_something_to_report(void)
{
    const bool is_first = settings.first_pid ? settings.first_pid == scan.pid : !is_forked;
    return scan.lost.count || scan.failure.length ||
           (mtr_settings_name_files(&settings) && (is_first || bad_free_count || checks_reported));
}

static int check_locked(mtr_check_kind kind, uintptr_t entered, mtr_hooks hooks, bool served)
{
    if (kind != MTR_CHECK_RECOVERABLE && final_check_done)
        return 0;
    final_check_done |= kind != MTR_CHECK_RECOVERABLE;
    reset_scan();
    if (!mtr_environment_settings(hooks.options, &settings, &scan.failure)) {
        hooks.options = NULL;
    } else if (!settings.detect_leaks || (kind == MTR_CHECK_AT_EXIT && !settings.check_at_exit)) {
        return 0;
    } else if (!served) {
        mtr_line_set(&scan.failure, "the program has its own malloc, or one that was preloaded "
                                    "earlier, so the shim saw none of its blocks");
    } else {
        scan_process(entered);
    }
    if (!has_something_to_report())
        return 0;

    /* In glibc this is exit's own last step, which takes no stream's lock for good. */
    if (kind == MTR_CHECK_AT_EXIT)
        fcloseall();
    const int verdict = deliver(MTR_OCCASION_CHECK, hooks);
    if (verdict == MTR_REPORTED_CLEAN || kind == MTR_CHECK_RECOVERABLE)
        return verdict != MTR_REPORTED_CLEAN;
    return verdict == MTR_REPORTED_LEAKS ? settings.exit_code : MTR_EXIT_FAILED;
}

int mtr_check(mtr_check_kind kind, uintptr_t entered)
{
    if (!is_checked())
        return 0;
    const thread_state state = quieten();
    const mtr_hooks hooks = mtr_hooks_ask();
    int status = 0;
    if (!hooks.turned_off) {
        const bool served = serves_malloc();
        mtr_lock_take(&check_lock);
        status = check_locked(kind, entered, hooks, served);
        mtr_zone_empty(&mtr_space.scratch);
        mtr_lock_release(&check_lock);
    }
    restore(&state);
    return status;
}

static mtr_bad_free_kind kind_of_bad_free(uintptr_t address)
{
    mtr_block block;
    if (mtr_block_containing(address, &block))
        return block.start == address ? MTR_FREED_TWICE : MTR_FREED_INTERIOR;
    return mtr_heap_has(address) && address % MTR_GRANULE == 0 ? MTR_FREED_TWICE
                                                               : MTR_FREED_FOREIGN;
}

void mtr_report_bad_free(const void *pointer, const mtr_call *call)
{
    if (!is_checked())
        return;
    const thread_state state = quieten();
    const uint32_t stack = mtr_capture_whole(call);
    mtr_lock_take(&check_lock);
    size_t i = 0;
    while (i < bad_free_count && bad_frees[i].stack != stack)
        i++;
    if (i < bad_free_count) {
        bad_frees[i].count++;
    } else if (i < MAX_BAD_FREES) {
        bad_frees[bad_free_count++] =
            (mtr_bad_free){(uintptr_t)pointer, 1, kind_of_bad_free((uintptr_t)pointer), stack};
        /* Within a check, while it flushes, the check's own report will carry it. */
        if (check_lock.depth == 1) {
            reset_scan();
            deliver(MTR_OCCASION_BAD_FREE, (mtr_hooks){0});
        }
    }
    mtr_lock_release(&check_lock);
    restore(&state);
}

void mtr_check_after_fork(void)
{
    mtr_lock_recover(&check_lock);
    is_forked = true;
    checks_reported = 0;
    bad_free_count = 0;
}
