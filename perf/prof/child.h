/* Runs a program as if nothing stood between it and the caller. */
#ifndef PROF_CHILD_H
#define PROF_CHILD_H

/* Runs argv, and passes signals on until it ends. Returns its status as from waitpid; or -1, with
 * errno, if it could not be started. */
int child_run(char *const *argv);

/* Ends as the child did: returns its exit status, or dies of its signal. */
int child_imitate(int status);

#endif
