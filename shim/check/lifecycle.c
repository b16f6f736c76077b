/* The start of the process, fork, and exit.
 *
 * The shim is linked to be initialized first. So its exit handler is the oldest, and runs after
 * every other handler and destructor; and its fork handlers are the innermost. */
#include "api/allocator.h"
#include "api/operators.h"
#include "api/threads.h"
#include "base/lock.h"
#include "check/channel.h"
#include "check/check.h"
#include "check/environment.h"
#include "common/findings.h"
#include "heap/blocks.h"
#include "live/service.h"
#include "scan/roots.h"
#include "scan/threads.h"

#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/single_threaded.h>
#include <sys/stat.h>
#include <unistd.h>

static uintptr_t exit_function;
static bool forking_with_threads; /* under the tables lock */

static void at_exit(int own_status, void *unused)
{
    (void)own_status, (void)unused;
    const int status = mtr_check(MTR_CHECK_AT_EXIT, exit_function);
    /* glibc lets a handler do this: it runs what handlers remain, and uses the later status. */
    if (status)
        exit(status);
}

static bool has_other_threads(void)
{
    /* The folder has a link for each thread, and two more. */
    struct stat tasks;
    return !__libc_single_threaded && (stat("/proc/self/task", &tasks) != 0 ||
                                       tasks.st_nlink != 3 + mtr_service_thread_count());
}

static void before_fork(void)
{
    const int saved_errno = errno;
    mtr_lock_take(&mtr_tables_lock);
    forking_with_threads = has_other_threads();
    errno = saved_errno;
}

static void after_fork_in_parent(void)
{
    mtr_lock_release(&mtr_tables_lock);
}

static void after_fork_in_child(void)
{
    const int saved_errno = errno;
    if (forking_with_threads) {
        if (mtr_heap.generation < UINT8_MAX)
            mtr_heap.generation++;
        mtr_thread_stacks_keep_only_own();
    }
    mtr_channel_after_fork();
    mtr_check_after_fork();
    mtr_lock_recover(&mtr_tables_lock);
    mtr_lock_release(&mtr_tables_lock);
    mtr_ignoring_depth++;
    mtr_service_after_fork();
    mtr_ignoring_depth--;
    errno = saved_errno;
}

/* glibc passes a constructor the arguments of main. */
__attribute__((constructor)) static void start(int argument_count, char **arguments,
                                               char **variables)
{
    const int saved_errno = errno;
    mtr_heap_start();
    mtr_environment_read(argument_count ? arguments[0] : NULL, variables);
    mtr_channel_start();

    /* What is allocated here is held only from the shim's data, which is no root. */
    mtr_ignoring_depth++;
    mtr_roots_start();
    mtr_operators_start();
    mtr_threads_start();
    exit_function = (uintptr_t)dlsym(RTLD_NEXT, "exit");
    if (!mtr_capture_start(mtr_start.settings.depth, mtr_start.settings.sampled) ||
        pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child) != 0 ||
        on_exit(at_exit, NULL) != 0) {
        mtr_say(STDERR_FILENO, "cannot start: out of memory");
        _exit(MTR_EXIT_FAILED);
    }
    mtr_service_start();
    mtr_ignoring_depth--;
    errno = saved_errno;
}
