/* Reads smaps rather than maps, because it tells which private mappings have never been written.
 * Those hold no pointer, and can be terabytes long. */
#include "scan/mappings.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#define BUFFER_BYTES ((size_t)32768)

static bool starts_with(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0;
}

/* Reads a number and the character after it. */
static uintptr_t take_hex(const char **cursor)
{
    uintptr_t value = 0;
    for (char digit; (digit = *(*cursor)++) >= '0';)
        value = value * 16 + (uintptr_t)(digit <= '9' ? digit - '0' : digit - 'a' + 10);
    return value;
}

/* START-END PERMISSIONS OFFSET DEVICE INODE PATH */
static mtr_mapping parse_heading(const char *line)
{
    mtr_mapping mapping = {0};
    mapping.range.start = take_hex(&line);
    mapping.range.end = take_hex(&line);
    const char *const path = strchr(line, '/');
    const bool is_device = path && starts_with(path, "/dev/") && !starts_with(path, "/dev/zero") &&
                           !starts_with(path, "/dev/shm/");
    mapping.is_shared = line[3] == 's';
    mapping.is_plain = starts_with(line, "rw") && !mapping.is_shared && !path;
    mapping.may_point = mapping.is_shared && line[1] == 'w' && !is_device;
    return mapping;
}

static void parse_detail(const char *line, mtr_mapping *mapping)
{
    if (!mapping->is_shared && (starts_with(line, "Anonymous:") || starts_with(line, "Swap:") ||
                                starts_with(line, "Private_Hugetlb:")))
        mapping->may_point |= strpbrk(line, "123456789") != NULL;
    if (starts_with(line, "VmFlags:") && (strstr(line, " io") || strstr(line, " pf")))
        mapping->may_point = false;
}

static bool parse_line(const char *line, mtr_vector *mappings)
{
    if (*line < 'A' || *line > 'Z') {
        const mtr_mapping mapping = parse_heading(line);
        return mtr_vector_push(mappings, &mapping, sizeof mapping);
    }
    if (mappings->count)
        parse_detail(line, (mtr_mapping *)mappings->items + mappings->count - 1);
    return true;
}

int mtr_mappings_read(mtr_vector *mappings)
{
    char *const buffer = mtr_zone_take(&mtr_space.scratch, BUFFER_BYTES);
    if (!buffer)
        return ENOMEM;
    const int fd = open("/proc/self/smaps", O_RDONLY);
    if (fd < 0)
        return errno;
    int error = 0;
    for (size_t kept = 0; !error;) {
        const ssize_t got = read(fd, buffer + kept, BUFFER_BYTES - kept);
        if (got <= 0) {
            error = got < 0 ? errno : kept ? ENAMETOOLONG : 0;
            break;
        }
        const char *const end = buffer + kept + got;
        char *line = buffer;
        for (char *newline; !error && (newline = memchr(line, '\n', (size_t)(end - line)));) {
            *newline = '\0';
            error = parse_line(line, mappings) ? 0 : ENOMEM;
            line = newline + 1;
        }
        kept = (size_t)(end - line);
        memmove(buffer, line, kept);
    }
    close(fd);
    return error;
}

const mtr_mapping *mtr_mapping_containing(const mtr_vector *mappings, uintptr_t address)
{
    const mtr_mapping *const all = mappings->items;
    for (size_t low = 0, high = mappings->count; low < high;) {
        const size_t middle = low + (high - low) / 2;
        if (mtr_range_has(all[middle].range, address))
            return &all[middle];
        if (address < all[middle].range.start)
            high = middle;
        else
            low = middle + 1;
    }
    return NULL;
}
