/* What the process was started with. It is copied, since programs overwrite their environment. */
#ifndef MTR_SHIM_ENVIRONMENT_H
#define MTR_SHIM_ENVIRONMENT_H

#include "base/compiler.h"
#include "base/line.h"
#include "common/settings.h"

typedef struct mtr_start_state {
    const char *options;      /* METRO_LEAKS */
    const char *lsan_options; /* LSAN_OPTIONS */
    const char *program;
    mtr_line folder;
    bool is_child;         /* of the first process, where the options say which that is */
    mtr_settings settings; /* from the two variables */
} mtr_start_state;

extern MTR_INTERNAL mtr_start_state mtr_start;

/* Reads the options, empties the output files, and adjusts `variables` for child processes. Ends
 * the process, with a message, if an option is bad. */
void mtr_environment_read(const char *program, char **variables);

/* The settings, with the program's own default options beneath the two variables. */
bool mtr_environment_settings(const char *defaults, mtr_settings *settings, mtr_line *failure);

#endif
