/* The way back to the stderr that the process started with, whatever it has done since. */
#ifndef MTR_SHIM_CHANNEL_H
#define MTR_SHIM_CHANNEL_H

#include <stdbool.h>
#include <stdint.h>

void mtr_channel_start(void);
void mtr_channel_after_fork(void);

/* A descriptor that the process already has for it, or -1. */
int mtr_channel_at_hand(void);

/* For a thread with a descriptor table of its own: copies the program's standard descriptors into
 * it, if the system allows, and later drops them. */
void mtr_channel_borrow(bool with_stdout);
void mtr_channel_give_back(void);

/* For a helper: makes it descriptor 2, or else a new file in `folder` or /tmp. */
void mtr_channel_connect(uint32_t pid, const char *folder);

/* For the same helper: removes that file if nothing was written. */
void mtr_channel_disconnect(void);

#endif
