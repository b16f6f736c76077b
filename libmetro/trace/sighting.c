#include "trace/sighting.h"

#include "base/counter.h"

#include <fcntl.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Field numbers, as in proc(5). */
#define STATE_FIELD 3
#define PROCESSOR_FIELD 39

static char *append_number(char *end, uint32_t number)
{
    char digits[12] = "";
    char *first = digits + sizeof digits - 1;
    for (; number; number /= 10)
        *--first = (char)('0' + number % 10);
    return stpcpy(end, first);
}

static bool read_stat(uint32_t process, uint32_t thread, char *line, size_t size)
{
    char path[48];
    char *end = stpcpy(path, "/proc/");
    end = process ? append_number(end, process) : stpcpy(end, "self");
    stpcpy(append_number(stpcpy(end, "/task/"), thread), "/stat");
    const long file = syscall(SYS_openat, AT_FDCWD, path, O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return false;
    const long length = syscall(SYS_read, file, line, size - 1);
    syscall(SYS_close, file);
    line[length > 0 ? length : 0] = '\0';
    return length > 0;
}

bool mtr_sight_thread(uint32_t process, uint32_t thread, mtr_sighting *seen)
{
    char line[1024];
    if (!read_stat(process, thread, line, sizeof line))
        return false;
    /* The name may itself have brackets and spaces. */
    const char *const name = strchr(line, '(');
    const char *const name_end = strrchr(line, ')');
    const char *field = name_end;
    for (int number = STATE_FIELD; field && number <= PROCESSOR_FIELD; number++)
        field = strchr(field + 1, ' ');
    if (!name || !field || name_end < name)
        return false;
    *seen = (mtr_sighting){.state = name_end[2]};
    memcpy(seen->name, name + 1, mtr_min((size_t)(name_end - name - 1), sizeof seen->name - 1));
    while (*++field >= '0')
        seen->cpu = (uint16_t)(seen->cpu * 10 + *field - '0');
    return true;
}
