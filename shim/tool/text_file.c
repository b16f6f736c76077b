#include "tool/text_file.h"

#include "tool/support.h"

#include <errno.h>
#include <fcntl.h>
#include <iconv.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define LARGEST_FILE (16 << 20)

/* NULL for UTF-8. A file of rules begins with ASCII, so its zero bytes tell as much as a mark. */
static const char *encoding_of(const char *bytes, size_t count)
{
    const bool has_little_mark = count >= 2 && memcmp(bytes, "\xff\xfe", 2) == 0;
    if (count >= 4 && !bytes[2] && !bytes[3] && (has_little_mark || (bytes[0] && !bytes[1])))
        return "UTF-32LE";
    if (count >= 4 && !bytes[0] && !bytes[1])
        return "UTF-32BE";
    if (has_little_mark || (count >= 2 && !bytes[1]))
        return "UTF-16LE";
    return count >= 2 && (!bytes[0] || memcmp(bytes, "\xfe\xff", 2) == 0) ? "UTF-16BE" : NULL;
}

/* Takes `bytes` over. */
static char *decode(const char *path, char *bytes, size_t count)
{
    const char *const encoding = encoding_of(bytes, count);
    char *text = bytes;
    size_t length = count;
    bool is_text = true;
    if (encoding) {
        size_t room = 2 * count;
        char *in = bytes;
        char *out = text = mtr_zeroed(room + 1, 1);
        iconv_t converter = iconv_open("UTF-8", encoding);
        is_text = converter != (iconv_t)-1;
        if (is_text) {
            is_text = iconv(converter, &in, &count, &out, &room) != (size_t)-1;
            iconv_close(converter);
        }
        length = (size_t)(out - text);
        free(bytes);
    }
    if (is_text && strlen(text) == length)
        return text;
    mtr_warn("%s is not text in UTF-8, UTF-16 or UTF-32", path);
    free(text);
    return NULL;
}

char *mtr_text_file_read(const char *path)
{
    const int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    struct stat file;
    char *text = NULL;
    if (fd < 0 || fstat(fd, &file) != 0) {
        mtr_warn("cannot read %s: %s", path, strerror(errno));
    } else if (!S_ISREG(file.st_mode) && strcmp(path, "/dev/null") != 0) {
        mtr_warn("%s must be a regular file, since each process reads it as it ends", path);
    } else if (file.st_size > LARGEST_FILE) {
        mtr_warn("%s is larger than the limit of 16 MiB", path);
    } else {
        char *const bytes = mtr_zeroed((size_t)file.st_size + 1, 1);
        const ssize_t count = read(fd, bytes, (size_t)file.st_size);
        if (count >= 0) {
            text = decode(path, bytes, (size_t)count);
        } else {
            mtr_warn("cannot read %s: %s", path, strerror(errno));
            free(bytes);
        }
    }
    if (fd >= 0)
        close(fd);
    return text;
}

char *mtr_text_trim(char *text)
{
    /* With a byte-order mark, a no-break space, a zero-width space, and DOS's end of file. */
    static const char *const blanks[] = {" ",        "\t",           "\f",  "\xef\xbb\xbf",
                                         "\xc2\xa0", "\xe2\x80\x8b", "\x1a"};
    size_t length = strlen(text);
    for (size_t before = 0; before != length;) {
        before = length;
        for (size_t i = 0; i < MTR_COUNT_OF(blanks); i++) {
            const size_t width = strlen(blanks[i]);
            if (length >= width && memcmp(text, blanks[i], width) == 0)
                text += width, length -= width;
            if (length >= width && memcmp(text + length - width, blanks[i], width) == 0)
                length -= width;
        }
    }
    text[length] = '\0';
    return text;
}

char *mtr_text_next_line(char **cursor)
{
    char *const line = *cursor;
    if (!*line)
        return NULL;
    char *const end = line + strcspn(line, "\r\n");
    *cursor = end + (end[0] == '\r' && end[1] == '\n' ? 2 : *end != '\0');
    *end = '\0';
    return mtr_text_trim(line);
}
