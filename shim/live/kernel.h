/* The pointers that the program has handed to the kernel: the data of epoll entries and timers, and
 * what is on its way through a pipe or a socket pair. */
#ifndef MTR_SHIM_KERNEL_H
#define MTR_SHIM_KERNEL_H

#include "live/pace.h"

typedef enum mtr_survey {
    MTR_SURVEY_LIST,
    MTR_SURVEY_READ, /* and show the marker what they hold */
    MTR_SURVEY_IN_STOP,
} mtr_survey;

/* Begins a pass over the program's descriptors. */
void mtr_kernel_begin(const mtr_stop *stop, mtr_survey kind);

/* Takes the next few descriptors. */
mtr_work mtr_kernel_step;

/* Ends the pass, finished or not. Returns 0, or an errno value if there was no list. */
int mtr_kernel_end(void);

bool mtr_kernel_saw_userfaultfd(void);

/* How many may hold pointers, and could not be read. */
uint32_t mtr_kernel_unread(void);

#endif
