/* Work in a process that shares the program's memory, but not its descriptors, limits or signals.
 * It can trace the program's threads, and neither SIGCHLD nor a plain wait reveals it. */
#ifndef MTR_SHIM_HELPER_H
#define MTR_SHIM_HELPER_H

#include "base/line.h"

/* Returns what `work` did, from 0 to 255, or else -1 with the reason. The caller has blocked all
 * signals. It waits, and lends its TLS. */
int mtr_helper_run(int (*work)(void), mtr_line *failure);

/* Likewise, for work that takes long. The caller can run glibc's handler for setuid meanwhile, and
 * then calls `interrupt`: the helper has the old user's rights, and should end. It ends with the
 * caller too, as by _exit or exec. */
int mtr_helper_run_beside(int (*work)(void), void (*interrupt)(void), mtr_line *failure);

/* A process that has changed its user is closed to ptrace and /proc, even its own helper's. The
 * first opens it, and returns what to pass to the second. Either process may call them. */
bool mtr_open_to_helper(void);
void mtr_close_to_helper(bool was_closed);

/* In the helper: closes its copies of the descriptors from `first`, to have room for its own. */
void mtr_helper_close_from(uint32_t first);

#endif
