/* Signals are blocked before the child starts and taken with sigwaitinfo, so none is missed and no
 * handler runs. The child gets the mask and the dispositions that we were given. */
#include "prof/child.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdbool.h>
#include <stddef.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

/* Job control must stop us along with the child, so that the shell sees it. */
static sigset_t signals_to_pass(void)
{
    sigset_t set;
    sigfillset(&set);
    sigdelset(&set, SIGTSTP);
    sigdelset(&set, SIGTTIN);
    sigdelset(&set, SIGTTOU);
    return set;
}

/* A terminal signals its whole foreground group, but at a hang-up only the session's leader. */
static bool has_reached_child(const siginfo_t *info, pid_t child)
{
    if (info->si_code != SI_KERNEL)
        return info->si_pid == child;
    return getpgid(child) == getpgrp() && !(info->si_signo == SIGHUP && getsid(0) == getpid());
}

static int pass_signals(pid_t child, const sigset_t *set)
{
    int status = 0;
    for (siginfo_t info; waitpid(child, &status, WNOHANG) == 0;)
        if (sigwaitinfo(set, &info) > 0 && info.si_signo != SIGCHLD &&
            !has_reached_child(&info, child))
            kill(child, info.si_signo);
    /* What came as it ended was meant for it, and must not cost the summary. */
    while (sigtimedwait(set, NULL, &(struct timespec){0}) > 0)
        continue;
    return status;
}

int child_run(char *const *argv)
{
    /* Closed by a successful exec. Otherwise it carries the errno. */
    int channel[2];
    if (pipe2(channel, O_CLOEXEC) != 0)
        return -1;
    const sigset_t set = signals_to_pass();
    sigset_t mask;
    struct sigaction on_child;
    sigprocmask(SIG_BLOCK, &set, &mask);
    sigaction(SIGCHLD, &(struct sigaction){.sa_handler = SIG_DFL}, &on_child);

    const pid_t child = fork();
    int error = child < 0 ? errno : 0;
    if (child == 0) {
        /* The one signal that cannot be passed on. */
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        sigaction(SIGCHLD, &on_child, NULL);
        sigprocmask(SIG_SETMASK, &mask, NULL);
        execvp(argv[0], argv);
        error = errno;
        _exit(write(channel[1], &error, sizeof error) < 0 ? 126 : 127);
    }
    close(channel[1]);
    const bool has_failed = child < 0 || read(channel[0], &error, sizeof error) > 0;
    close(channel[0]);
    const int status = child < 0 ? -1 : pass_signals(child, &set);
    sigprocmask(SIG_SETMASK, &mask, NULL);
    errno = error;
    return has_failed ? -1 : status;
}

int child_imitate(int status)
{
    if (WIFEXITED(status))
        return WEXITSTATUS(status);
    /* Our core dump would replace the child's. */
    setrlimit(RLIMIT_CORE, &(struct rlimit){0});
    prctl(PR_SET_DUMPABLE, 0UL);
    sigset_t only;
    sigemptyset(&only);
    sigaddset(&only, WTERMSIG(status));
    signal(WTERMSIG(status), SIG_DFL);
    sigprocmask(SIG_UNBLOCK, &only, NULL);
    raise(WTERMSIG(status));
    return 128 + WTERMSIG(status);
}
