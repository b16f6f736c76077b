/* metro-leaks --check PID. */
#ifndef MTR_TOOL_ASK_H
#define MTR_TOOL_ASK_H

/* Prints the report, and returns the exit status. */
int mtr_ask_for_check(const char *process);

#endif
