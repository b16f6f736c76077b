#include "base/folder.h"

#include "base/conf.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

void mtr_proc_path(mtr_line *path, uint32_t pid, uint32_t tid, const char *name)
{
    mtr_line_set(path, "/proc/");
    mtr_line_add_number(path, pid, 10);
    if (tid) {
        mtr_line_add(path, "/task/");
        mtr_line_add_number(path, tid, 10);
    }
    mtr_line_add(path, "/");
    mtr_line_add(path, name);
}

bool mtr_proc_read(mtr_line *text, uint32_t pid, uint32_t tid, const char *name)
{
    mtr_proc_path(text, pid, tid, name);
    const int fd = open(text->text, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return false;
    const ssize_t length = read(fd, text->text, sizeof text->text - 1);
    close(fd);
    text->length = length > 0 ? (size_t)length : 0;
    text->text[text->length] = '\0';
    return length > 0;
}

int mtr_proc_lines(int fd, bool (*take)(const char *line))
{
    static char buffer[32768];
    off_t offset = 0;
    for (size_t kept = 0;;) {
        const ssize_t got = pread(fd, buffer + kept, sizeof buffer - kept, offset);
        if (got <= 0)
            return got < 0 ? errno : kept ? ENAMETOOLONG : 0;
        offset += got;
        const char *const end = buffer + kept + got;
        char *line = buffer;
        for (char *newline; (newline = memchr(line, '\n', (size_t)(end - line)));
             line = newline + 1) {
            *newline = '\0';
            if (!take(line))
                return ECANCELED;
        }
        kept = (size_t)(end - line);
        memmove(buffer, line, kept);
    }
}

static uint64_t take_number(const char **cursor, uint64_t base)
{
    uint64_t value = 0;
    for (char digit; (digit = *(*cursor)++) >= '0';)
        value = value * base + (uint64_t)(digit <= '9' ? digit - '0' : digit - 'a' + 10);
    return value;
}

uint64_t mtr_take_decimal(const char **cursor)
{
    return take_number(cursor, 10);
}

uint64_t mtr_take_hex(const char **cursor)
{
    return take_number(cursor, 16);
}

bool mtr_starts_with(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0;
}

bool mtr_folder_open(mtr_folder *folder, uint32_t pid, uint32_t tid, const char *name)
{
    mtr_line path;
    mtr_proc_path(&path, pid, tid, name);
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
