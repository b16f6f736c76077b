/* Tells beforehand when the shim could not see a program's allocations. */
#ifndef MTR_TOOL_INSPECT_H
#define MTR_TOOL_INSPECT_H

/* Ends the process, with the reason, if it would see none. Warns if it may miss some. */
void mtr_inspect_program(const char *path);

#endif
