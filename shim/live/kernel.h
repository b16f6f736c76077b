/* The pointers that the program has handed to the kernel: the data of epoll entries, and what is on
 * its way through a pipe. */
#ifndef MTR_SHIM_KERNEL_H
#define MTR_SHIM_KERNEL_H

#include "live/pace.h"

/* Begins a pass over the program's descriptors. With `reads`, it shows the marker what they hold.
 */
void mtr_kernel_begin(const mtr_stop *stop, bool reads);

/* Takes the next few descriptors. */
mtr_work mtr_kernel_step;

/* Ends the pass, finished or not. Returns 0, or an errno value if there was no list. */
int mtr_kernel_end(void);

bool mtr_kernel_saw_userfaultfd(void);

#endif
