/* Work in a process that shares the program's memory, but not its descriptors, limits or signals.
 * It can trace the program's threads, and neither SIGCHLD nor a plain wait reveals it. */
#ifndef MTR_SHIM_HELPER_H
#define MTR_SHIM_HELPER_H

#include "base/line.h"

/* Returns what `work` did, from 0 to 255, or else -1 with the reason. The caller has blocked all
 * signals. It waits, and lends its TLS. */
int mtr_helper_run(int (*work)(void), mtr_line *failure);

/* In the helper: closes its copies of the descriptors from `first`, to have room for its own. */
void mtr_helper_close_from(uint32_t first);

#endif
