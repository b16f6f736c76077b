/* Reads folders and files in /proc, without the malloc that opendir and fopen need. */
#ifndef MTR_SHIM_FOLDER_H
#define MTR_SHIM_FOLDER_H

#include "base/line.h"

#include <stdalign.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct mtr_folder {
    int fd;
    size_t filled;
    size_t offset;
    alignas(8) char buffer[4096];
} mtr_folder;

/* Sets `path` to /proc/PID/task/TID/NAME, or with a `tid` of 0 to /proc/PID/NAME. */
void mtr_proc_path(mtr_line *path, uint32_t pid, uint32_t tid, const char *name);

/* Sets `text` to the start of that file. False if it cannot be read. */
bool mtr_proc_read(mtr_line *text, uint32_t pid, uint32_t tid, const char *name);

/* Shows `take` each line of an open file, from its start, until it returns false. Returns 0, or an
 * errno value, which is ECANCELED in that case. Not reentrant. */
int mtr_proc_lines(int fd, bool (*take)(const char *line));

/* Each reads a number, and the character after it. Hex is in lower case. */
uint64_t mtr_take_decimal(const char **cursor);
uint64_t mtr_take_hex(const char **cursor);

bool mtr_starts_with(const char *text, const char *prefix);

/* Opens such a folder. False, with errno, on failure. */
bool mtr_folder_open(mtr_folder *folder, uint32_t pid, uint32_t tid, const char *name);

/* The next entry's name, or NULL at the end. */
const char *mtr_folder_next(mtr_folder *folder, uint32_t *number);

void mtr_folder_close(mtr_folder *folder);

#endif
