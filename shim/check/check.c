/* A check scans in one helper and reports from another. Between the two, at exit, the program's
 * streams are flushed: not before the scan, because flushing for good forgets their buffers, and
 * not after the report, which should come last. */
#include "check/check.h"

#include "base/lock.h"
#include "base/rules.h"
#include "check/channel.h"
#include "check/deliver.h"
#include "check/environment.h"
#include "check/helper.h"
#include "live/cycle.h"
#include "live/pace.h"
#include "live/suspects.h"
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
static uint32_t live_checks;
static bool was_interrupted;

/* A new one needs the check lock, and any change the tables lock. */
static mtr_bad_free bad_frees[MAX_BAD_FREES];
static size_t bad_free_count;

bool mtr_check_is_wanted(void)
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

/* A live check holds the lock for seconds, so it is told to end. */
static void take_check_lock(void)
{
    if (MTR_RULE(LIVE_CHECKS_MAKE_WAY))
        mtr_pace_make_way();
    mtr_lock_take(&check_lock);
    if (MTR_RULE(LIVE_CHECKS_MAKE_WAY))
        mtr_pace_way_is_clear();
}

static void empty_scratch(void)
{
    mtr_suspects_dismiss();
    mtr_zone_empty(&mtr_space.scratch);
}

static void reset_scan(void)
{
    empty_scratch();
    scan.pid = (uint32_t)getpid();
    scan.tid = (uint32_t)gettid();
    scan.lost = scan.edges = scan.growth = (mtr_vector){.zone = &mtr_space.scratch};
    scan.live = (mtr_live_record){0};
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
    const bool was_closed = mtr_open_to_helper();
    /* Yama lets only ancestors trace, unless told otherwise. */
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
    mtr_close_to_helper(was_closed);
}

static int deliver(mtr_occasion occasion, mtr_hooks hooks, int asker)
{
    const mtr_delivery delivery = {
        {occasion, scan.pid, checks_reported}, hooks, &scan, bad_frees, bad_free_count, asker};
    checks_reported += occasion != MTR_OCCASION_BAD_FREE;
    return mtr_deliver(&delivery);
}

static bool is_first_process(void)
{
    return settings.first_pid ? settings.first_pid == scan.pid : !is_forked;
}

/* The first process fills its files even when it is clean. */
static bool has_something_to_report(void)
{
    const bool is_first = is_first_process();
    return scan.lost.count || scan.failure.length ||
           (mtr_settings_name_files(&settings) && (is_first || bad_free_count || checks_reported));
}

/* Returns whether to scan. If not, the scan has a failure unless checks are turned off. */
static bool prepare_scan(mtr_hooks *hooks, bool served, bool is_at_exit)
{
    reset_scan();
    if (!mtr_environment_settings(hooks->options, &settings, &scan.failure)) {
        hooks->options = NULL;
        return false;
    }
    if (!settings.detect_leaks || (is_at_exit && !settings.check_at_exit))
        return false;
    if (!served)
        mtr_line_set(&scan.failure, "the program has its own malloc, or one that was preloaded "
                                    "earlier, so the shim saw none of its blocks");
    return served;
}

static int check_locked(mtr_check_kind kind, uintptr_t entered, mtr_hooks hooks, bool served)
{
    if (kind != MTR_CHECK_RECOVERABLE && final_check_done)
        return 0;
    final_check_done |= kind != MTR_CHECK_RECOVERABLE;
    if (prepare_scan(&hooks, served, kind == MTR_CHECK_AT_EXIT))
        scan_process(entered);
    else if (!scan.failure.length)
        return 0;
    if (!has_something_to_report())
        return 0;

    /* In glibc this is exit's own last step, which takes no stream's lock for good. */
    if (kind == MTR_CHECK_AT_EXIT)
        fcloseall();
    const int verdict = deliver(MTR_OCCASION_CHECK, hooks, -1);
    if (verdict == MTR_REPORTED_CLEAN || kind == MTR_CHECK_RECOVERABLE)
        return verdict != MTR_REPORTED_CLEAN;
    return verdict == MTR_REPORTED_LEAKS ? settings.exit_code : MTR_EXIT_FAILED;
}

int mtr_check(mtr_check_kind kind, uintptr_t entered)
{
    if (!mtr_check_is_wanted())
        return 0;
    const thread_state state = quieten();
    const mtr_hooks hooks = mtr_hooks_ask();
    int status = 0;
    if (!hooks.turned_off) {
        const bool served = serves_malloc();
        take_check_lock();
        status = check_locked(kind, entered, hooks, served);
        empty_scratch();
        mtr_lock_release(&check_lock);
    }
    restore(&state);
    return status;
}

static int cycle_from_helper(void)
{
    return (int)mtr_cycle_run(&scan, &settings);
}

static void interrupt_cycle(void)
{
    was_interrupted = true;
    mtr_pace_make_way();
}

/* False if it was put off. */
static bool scan_running_process(void)
{
    prctl(PR_SET_PTRACER, (unsigned long)scan.pid);
    was_interrupted = false;
    const int outcome = mtr_helper_run_beside(cycle_from_helper, interrupt_cycle, &scan.failure);
    mtr_reader_forget();
    mtr_lock_give_up(&mtr_tables_lock);
    if (was_interrupted)
        mtr_pace_way_is_clear();
    if (outcome != MTR_OUTCOME_DONE) {
        scan.lost.count = scan.edges.count = scan.growth.count = 0;
        mtr_suspects_dismiss();
    }
    return outcome != MTR_OUTCOME_PUT_OFF && !was_interrupted;
}

static bool writes_to_stdout(void)
{
    for (size_t format = 0; format < MTR_FORMAT_COUNT; format++)
        if (mtr_text_is(settings.outputs[format], "/dev/stdout"))
            return true;
    return false;
}

static int check_live_locked(mtr_hooks hooks, bool served, int asker)
{
    if (final_check_done)
        return MTR_CHECK_TURNED_OFF;
    if (prepare_scan(&hooks, served, false)) {
        if (!scan_running_process())
            return MTR_CHECK_PUT_OFF;
    } else if (!scan.failure.length) {
        return MTR_CHECK_TURNED_OFF;
    }
    scan.live.number = ++live_checks;
    const bool files_are_empty =
        mtr_settings_name_files(&settings) && is_first_process() && !checks_reported;
    if (asker < 0 && !scan.lost.count && !scan.failure.length && !scan.live.growth_is_news &&
        !files_are_empty)
        return MTR_REPORTED_CLEAN;

    mtr_channel_borrow(writes_to_stdout());
    const int verdict = deliver(asker < 0 ? MTR_OCCASION_LIVE : MTR_OCCASION_REQUEST, hooks, asker);
    mtr_channel_give_back();
    /* What may not have been written is news for the next check too. */
    if (verdict != MTR_REPORTED_FAILURE)
        mtr_suspects_keep_as_reported();
    return verdict;
}

int mtr_check_live(int asker)
{
    if (mtr_pace_must_make_way())
        return MTR_CHECK_PUT_OFF;
    const mtr_hooks hooks = mtr_hooks_ask();
    if (hooks.turned_off || !mtr_check_is_wanted())
        return MTR_CHECK_TURNED_OFF;
    const bool served = serves_malloc();
    mtr_lock_take(&check_lock);
    const int verdict = check_live_locked(hooks, served, asker);
    empty_scratch();
    mtr_lock_release(&check_lock);
    return verdict;
}

static mtr_bad_free_kind kind_of_bad_free(uintptr_t address)
{
    mtr_block block;
    if (mtr_block_containing(address, &block))
        return block.start == address ? MTR_FREED_TWICE : MTR_FREED_INTERIOR;
    return mtr_heap_has(address) && address % MTR_GRANULE == 0 ? MTR_FREED_TWICE
                                                               : MTR_FREED_FOREIGN;
}

/* False if it is new, and there is room for it. */
static bool count_bad_free(uint32_t stack)
{
    mtr_lock_take(&mtr_tables_lock);
    size_t i = 0;
    while (i < bad_free_count && bad_frees[i].stack != stack)
        i++;
    const bool is_known = i < bad_free_count;
    if (is_known)
        bad_frees[i].count++;
    mtr_lock_release(&mtr_tables_lock);
    return is_known || i == MAX_BAD_FREES;
}

static void add_bad_free(uintptr_t address, uint32_t stack)
{
    const mtr_bad_free added = {address, 1, kind_of_bad_free(address), stack};
    mtr_lock_take(&mtr_tables_lock);
    bad_frees[bad_free_count++] = added;
    mtr_lock_release(&mtr_tables_lock);
    /* Within a check, while it flushes, the check's own report will carry it. */
    if (check_lock.depth == 1) {
        reset_scan();
        deliver(MTR_OCCASION_BAD_FREE, (mtr_hooks){0}, -1);
    }
}

void mtr_report_bad_free(const void *pointer, const mtr_call *call)
{
    if (!mtr_check_is_wanted())
        return;
    const thread_state state = quieten();
    const uint32_t stack = mtr_capture_whole(call);
    /* One that comes again and again must not keep live checks from finishing. */
    if (!count_bad_free(stack)) {
        take_check_lock();
        if (!count_bad_free(stack))
            add_bad_free((uintptr_t)pointer, stack);
        mtr_lock_release(&check_lock);
    }
    restore(&state);
}

void mtr_check_after_fork(void)
{
    mtr_lock_recover(&check_lock);
    is_forked = true;
    checks_reported = live_checks = 0;
    mtr_pace_after_fork();
    bad_free_count = 0;
}
