#ifndef SCHEME_MACHINE_H
#define SCHEME_MACHINE_H

#include "value.h"

/* Calls the first of these with the others. An error that the program does not handle ends the
 * outermost attempt. It does not nest. */
void machine_run(const value *procedure_and_arguments, size_t count);

/* From now on, Ctrl-C is such an error. */
void machine_catch_interrupts(void);

#endif
