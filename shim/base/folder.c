#include "base/folder.h"

#include "base/conf.h"
#include "base/line.h"

#include <dirent.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

bool mtr_folder_open(mtr_folder *folder, uint32_t pid, const char *name)
{
    mtr_line path;
    mtr_line_set(&path, "/proc/");
    mtr_line_add_number(&path, pid, 10);
    mtr_line_add(&path, "/");
    mtr_line_add(&path, name);
    folder->filled = folder->offset = 0;
    folder->fd = open(path.text, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    return folder->fd >= 0;
}

const char *mtr_folder_next(mtr_folder *folder, uint32_t *number)
{
    for (;;) {
        if (folder->offset == folder->filled) {
            const ssize_t filled = getdents64(folder->fd, folder->buffer, sizeof folder->buffer);
            if (filled <= 0)
                return NULL;
            folder->filled = (size_t)filled;
            folder->offset = 0;
        }
        const char *const entry = folder->buffer + folder->offset;
        const char *const name = entry + offsetof(struct dirent64, d_name);
        uint16_t entry_bytes;
        memcpy(&entry_bytes, entry + offsetof(struct dirent64, d_reclen), sizeof entry_bytes);
        folder->offset += entry_bytes;
        uint64_t value;
        if (mtr_parse_count((mtr_text){name, strlen(name)}, &value)) {
            *number = (uint32_t)value;
            return name;
        }
    }
}

void mtr_folder_close(mtr_folder *folder)
{
    close(folder->fd);
}
