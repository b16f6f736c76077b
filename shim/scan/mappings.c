/* A private mapping that has never been written holds no pointer, and can be terabytes long. */
#include "scan/mappings.h"

#include "base/clock.h"
#include "base/folder.h"
#include "base/rules.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>

static mtr_vector *filling;
static uint64_t due_ns;

static bool is_shared_memory(const char *path)
{
    return mtr_starts_with(path, "/dev/zero") || mtr_starts_with(path, "/dev/shm/") ||
           mtr_starts_with(path, "/memfd:") || mtr_starts_with(path, "/SYSV");
}

/* START-END PERMISSIONS OFFSET DEVICE INODE PATH */
static mtr_mapping parse_heading(const char *line)
{
    mtr_mapping mapping = {0};
    mapping.range.start = mtr_take_hex(&line);
    mapping.range.end = mtr_take_hex(&line);
    const char *const path = strchr(line, '/');
    const bool is_memory = path ? is_shared_memory(path) : strstr(line, " [anon_shmem:") != NULL;
    const bool is_device = path && mtr_starts_with(path, "/dev/") && !is_memory;
    const bool is_kernels = !path && strstr(line, " [v");
    mapping.is_shared = line[3] == 's';
    mapping.has_file = path != NULL;
    mapping.is_writable = line[1] == 'w';
    mapping.is_plain = mtr_starts_with(line, "rw") && !mapping.is_shared && !path;
    const bool may_be_written =
        mapping.is_writable || (is_memory && MTR_RULE(SEALED_MEMORY_IS_A_ROOT));
    mapping.may_point = mapping.is_shared ? may_be_written && !is_device : !is_kernels;
    return mapping;
}

static void parse_detail(const char *line, mtr_mapping *mapping)
{
    const bool has_amount = strpbrk(line, "123456789") != NULL;
    if (!mapping->is_shared && mtr_starts_with(line, "Anonymous:"))
        mapping->may_point = has_amount;
    if (!mapping->is_shared &&
        (mtr_starts_with(line, "Swap:") || mtr_starts_with(line, "Private_Hugetlb:") ||
         mtr_starts_with(line, "Shared_Hugetlb:")))
        mapping->may_point |= has_amount;
    if (mtr_starts_with(line, "VmFlags:")) {
        mapping->may_point &= !strstr(line, " io") && !strstr(line, " pf");
        mapping->is_unforked = strstr(line, " dc") || strstr(line, " wf");
    }
}

static bool is_late(void)
{
    return due_ns != MTR_NEVER && mtr_now_ns() >= due_ns;
}

static bool parse_line(const char *line)
{
    if (*line < 'A' || *line > 'Z') {
        const mtr_mapping mapping = parse_heading(line);
        return mtr_vector_push(filling, &mapping, sizeof mapping) && !is_late();
    }
    if (filling->count)
        parse_detail(line, (mtr_mapping *)filling->items + filling->count - 1);
    return true;
}

int mtr_mappings_open(bool in_detail)
{
    return open(in_detail ? "/proc/self/smaps" : "/proc/self/maps", O_RDONLY);
}

int mtr_mappings_read(int list, mtr_vector *mappings, uint64_t deadline_ns)
{
    filling = mappings;
    due_ns = deadline_ns;
    mappings->count = 0;
    const int error = mtr_proc_lines(list, parse_line);
    return error != ECANCELED ? error : is_late() ? ETIMEDOUT : ENOMEM;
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
