/* Lists the numbered entries of a folder in /proc, without the malloc that opendir needs. */
#ifndef MTR_SHIM_FOLDER_H
#define MTR_SHIM_FOLDER_H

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

/* Opens /proc/PID/NAME. False, with errno, on failure. */
bool mtr_folder_open(mtr_folder *folder, uint32_t pid, const char *name);

/* The next entry's name, or NULL at the end. */
const char *mtr_folder_next(mtr_folder *folder, uint32_t *number);

void mtr_folder_close(mtr_folder *folder);

#endif
