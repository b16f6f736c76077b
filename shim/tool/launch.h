/* metro-leaks as the user runs it. */
#ifndef MTR_TOOL_LAUNCH_H
#define MTR_TOOL_LAUNCH_H

/* Becomes the program, with the shim preloaded and `options` in METRO_LEAKS. */
_Noreturn void mtr_launch(char *const *command, const char *options);

#endif
