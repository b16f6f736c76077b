/* C++'s operators new and delete. */
#ifndef MTR_SHIM_OPERATORS_H
#define MTR_SHIM_OPERATORS_H

/* Finds out whether the program replaces any of them. */
void mtr_operators_start(void);

#endif
