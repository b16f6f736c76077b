/* Reads text as people save it. */
#ifndef MTR_TOOL_TEXT_FILE_H
#define MTR_TOOL_TEXT_FILE_H

/* The file's text as UTF-8, whether it was that, UTF-16 or UTF-32. NULL after a message. */
char *mtr_text_file_read(const char *path);

/* Cuts off the next line, trimmed, whichever way it ends. NULL at the end. */
char *mtr_text_next_line(char **cursor);

char *mtr_text_trim(char *text);

#endif
