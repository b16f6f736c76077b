#include "check/helper.h"

#include "base/memory.h"
#include "base/space.h"

#include <errno.h>
#include <sched.h>
#include <signal.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#define STACK_BYTES (256 * MTR_KIB)

static int (*current_work)(void);

static int begin(void *unused)
{
    (void)unused;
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

int mtr_helper_run(int (*work)(void), mtr_line *failure)
{
    current_work = work;
    char *const stack = mtr_zone_take(&mtr_space.scratch, STACK_BYTES);
    errno = ENOMEM;
    const pid_t helper =
        stack ? clone(begin, stack + STACK_BYTES, CLONE_VM | CLONE_VFORK | CLONE_UNTRACED, NULL)
              : -1;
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
        mtr_line_set(failure, "a thread is stuck in the kernel, and did not stop");
    } else {
        mtr_line_set(failure, "the helper process was ended by signal ");
        mtr_line_add_number(failure, (uint64_t)WTERMSIG(status), 10);
    }
    return -1;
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
