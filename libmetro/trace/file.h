/* Names and opens the trace file. */
#ifndef MTR_FILE_H
#define MTR_FILE_H

#include <stdbool.h>

/* In `pattern`, %p is the process id, %% is %, and % with two hex digits is that byte. Returns a
 * descriptor that does not block, or -1 with errno and a message. *is_continued says whether this
 * process wrote the file before, which is then added to. */
int mtr_trace_open(const char *pattern, bool *is_continued);

#endif
