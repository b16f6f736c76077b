#include "check/helper.h"

#include "base/memory.h"
#include "base/rules.h"
#include "base/space.h"

#include <errno.h>
#include <poll.h>
#include <sched.h>
#include <signal.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define STACK_BYTES (256 * MTR_KIB)

static int (*current_work)(void);
static _Atomic pid_t outdated_helper; /* which has the rights that the program has given up */

/* `parent`, if it is not null, is the process id to end with. */
static int begin(void *parent)
{
    if (parent && MTR_RULE(HELPERS_END_WITH_THE_PROGRAM) &&
        (prctl(PR_SET_PDEATHSIG, SIGKILL) != 0 || getppid() != (intptr_t)parent))
        kill(getpid(), SIGKILL);
    /* No handler of the program's may run here, and its ignoring SIGCHLD would defeat waitpid. */
    const struct sigaction plain = {.sa_handler = SIG_DFL};
    sigaction(SIGCHLD, &plain, NULL);
    sigaction(SIGALRM, &plain, NULL);
    sigset_t alarms;
    sigemptyset(&alarms);
    sigaddset(&alarms, SIGALRM);
    sigprocmask(SIG_UNBLOCK, &alarms, NULL);

    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0)
        setrlimit(RLIMIT_NOFILE, &(struct rlimit){files.rlim_max, files.rlim_max});
    return current_work();
}

static pid_t start(int (*work)(void), int flags, void *parent, int *pidfd)
{
    current_work = work;
    char *const stack = mtr_zone_take(&mtr_space.scratch, STACK_BYTES);
    errno = ENOMEM;
    return stack
               ? clone(begin, stack + STACK_BYTES, CLONE_VM | CLONE_UNTRACED | flags, parent, pidfd)
               : -1;
}

static int reap(pid_t helper, mtr_line *failure)
{
    int status = 0;
    pid_t ended = helper;
    while (helper > 0 && (ended = waitpid(helper, &status, __WALL)) < 0 && errno == EINTR)
        continue;
    if (ended < 0) {
        mtr_line_set_error(failure, "cannot run a helper process", errno);
        return -1;
    }
    if (WIFEXITED(status))
        return WEXITSTATUS(status);
    if (WTERMSIG(status) == SIGALRM) {
        mtr_line_set(failure, "the helper process was stuck in the kernel");
    } else {
        mtr_line_set(failure, "the helper process was ended by signal ");
        mtr_line_add_number(failure, (uint64_t)WTERMSIG(status), 10);
    }
    return -1;
}

int mtr_helper_run(int (*work)(void), mtr_line *failure)
{
    return reap(start(work, CLONE_VFORK, NULL, NULL), failure);
}

int mtr_helper_run_beside(int (*work)(void), void (*interrupt)(void), mtr_line *failure)
{
    /* glibc will not block that signal, and it must not come before the wait has begun. */
    const uint64_t all = UINT64_MAX;
    uint64_t before;
    syscall(SYS_rt_sigprocmask, SIG_SETMASK, &all, &before, sizeof all);
    struct pollfd end = {.fd = -1, .events = POLLIN};
    const pid_t helper = start(work, CLONE_PIDFD, (void *)(intptr_t)getpid(), &end.fd);
    /* This touches the TLS that is on loan only if it fails. */
    if (helper > 0 && syscall(SYS_ppoll, &end, 1, NULL, &before, sizeof before) < 0) {
        atomic_store(&outdated_helper, helper);
        interrupt();
    }
    syscall(SYS_rt_sigprocmask, SIG_SETMASK, &before, NULL, sizeof before);
    if (helper > 0)
        syscall(SYS_close, end.fd);
    const int result = reap(helper, failure);
    atomic_store(&outdated_helper, 0);
    return result;
}

bool mtr_open_to_helper(void)
{
    /* The new user could then reach the helper, through the memory that they share. */
    if (outdated_helper && outdated_helper == getpid())
        return false;
    return prctl(PR_GET_DUMPABLE) != 1 && prctl(PR_SET_DUMPABLE, 1) == 0;
}

void mtr_close_to_helper(bool was_closed)
{
    const int saved_errno = errno;
    if (was_closed)
        prctl(PR_SET_DUMPABLE, 0);
    errno = saved_errno;
}

void mtr_helper_close_from(uint32_t first)
{
    enum {
        ENOUGH = 16
    };
    if (close_range(first, UINT32_MAX, 0) != 0)
        for (uint32_t fd = first; fd < first + ENOUGH; fd++)
            close((int)fd);
}
