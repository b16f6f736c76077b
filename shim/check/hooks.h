/* The functions that a program may define for LeakSanitizer to call. */
#ifndef MTR_SHIM_HOOKS_H
#define MTR_SHIM_HOOKS_H

#include <stdbool.h>

typedef struct mtr_hooks {
    bool turned_off;
    const char *options;      /* or NULL */
    const char *suppressions; /* or NULL */
} mtr_hooks;

/* Finds and calls them. */
mtr_hooks mtr_hooks_ask(void);

#endif
