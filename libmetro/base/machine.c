#include "base/machine.h"

#include "base/counter.h"
#include "base/memory.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* An unreadable file reads as empty. */
static void read_text(const char *path, char *text, size_t size)
{
    const int file = open(path, O_RDONLY | O_CLOEXEC);
    const ssize_t length = file < 0 ? 0 : read(file, text, size - 1);
    text[length < 0 ? 0 : length] = '\0';
    if (file >= 0)
        close(file);
}

/* Inside a container only the upper part of the path exists, so a missing file is no error. */
static uint64_t least_limit(const char *mount, const char *controller, char *group,
                            const char *file)
{
    uint64_t least = UINT64_MAX;
    for (;;) {
        char path[PATH_MAX];
        char text[32] = "";
        if (snprintf(path, sizeof path, "%s%s%s/%s", mount, controller, group, file) < PATH_MAX)
            read_text(path, text, sizeof text);
        const uint64_t limit = strtoull(text, NULL, 10);
        if (limit)
            least = mtr_min(least, limit);
        char *const parent_end = strrchr(group, '/');
        if (!parent_end)
            return least;
        *parent_end = '\0';
    }
}

uint64_t mtr_cgroup_memory(const char *membership_path, const char *mount)
{
    char text[4096];
    read_text(membership_path, text, sizeof text);
    uint64_t least = UINT64_MAX;
    char *rest = NULL;
    for (char *line = strtok_r(text, "\n", &rest); line; line = strtok_r(NULL, "\n", &rest)) {
        char *const controllers = strchr(line, ':');
        char *const group = controllers ? strchr(controllers + 1, ':') : NULL;
        if (!group)
            continue;
        *group = '\0';
        if (group == controllers + 1)
            least = mtr_min(least, least_limit(mount, "", group + 1, "memory.max"));
        else if (strstr(controllers, "memory"))
            least =
                mtr_min(least, least_limit(mount, "/memory", group + 1, "memory.limit_in_bytes"));
    }
    return least;
}

uint64_t mtr_machine_memory(void)
{
    const uint64_t physical = (uint64_t)sysconf(_SC_PHYS_PAGES) * mtr_system_page_size();
    return mtr_min(physical, mtr_cgroup_memory("/proc/self/cgroup", "/sys/fs/cgroup"));
}
