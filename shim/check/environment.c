/* This runs before libc's constructor, when getenv and setenv do not work yet. It edits the array
 * that will become `environ`, which is also the one that shells read. */
#include "check/environment.h"

#include "base/space.h"
#include "common/findings.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <link.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define OPTIONS_PREFIX "METRO_LEAKS="
#define LSAN_PREFIX "LSAN_OPTIONS="
#define PRELOAD_PREFIX "LD_PRELOAD="

mtr_start_state mtr_start;

static _Noreturn void refuse(const char *text)
{
    mtr_say(STDERR_FILENO, text);
    _exit(MTR_EXIT_FAILED);
}

static char *copy_of(const char *text, size_t room_after)
{
    char *const copy = mtr_zone_take(&mtr_space.tables, strlen(text) + room_after + 1);
    if (!copy)
        refuse("no memory for the options");
    return strcpy(copy, text);
}

static char **find(char **variables, const char *prefix)
{
    for (; variables && *variables; variables++)
        if (strncmp(*variables, prefix, strlen(prefix)) == 0)
            return variables;
    return NULL;
}

static const char *value_of(char **variables, const char *prefix)
{
    char **const entry = find(variables, prefix);
    return entry ? copy_of(*entry + strlen(prefix), 0) : "";
}

bool mtr_environment_settings(const char *defaults, mtr_settings *settings, mtr_line *failure)
{
    enum {
        LONGEST_QUOTE = 80
    };
    mtr_complaint complaint;
    *settings = mtr_default_settings();
    if (!mtr_settings_parse_lsan(settings, defaults, &complaint))
        mtr_line_set(failure, "__lsan_default_options: '");
    else if (!mtr_settings_parse_lsan(settings, mtr_start.lsan_options, &complaint))
        mtr_line_set(failure, "LSAN_OPTIONS: '");
    else if (!mtr_settings_parse(settings, mtr_start.options, &complaint))
        mtr_line_set(failure, "METRO_LEAKS: '");
    else
        return true;
    const mtr_text key = complaint.setting.key;
    const mtr_text value = complaint.setting.value;
    mtr_line_add_bytes(failure, key.start, key.length < LONGEST_QUOTE ? key.length : LONGEST_QUOTE);
    mtr_line_add(failure, value.length ? "=" : "");
    mtr_line_add_bytes(failure, value.start,
                       value.length < LONGEST_QUOTE ? value.length : LONGEST_QUOTE);
    mtr_line_add(failure, "' ");
    mtr_line_add(failure, complaint.problem);
    return false;
}

static _Noreturn void refuse_file(const char *verb, const char *path, int error)
{
    static mtr_line what;
    static mtr_line message;
    mtr_line_set(&what, verb);
    mtr_line_add(&what, path);
    mtr_line_set_error(&message, what.text, error);
    refuse(message.text);
}

/* Better to learn of a bad path now than after a long run. */
static void prepare_files(const mtr_settings *settings)
{
    char path[PATH_MAX];
    struct stat in_use[MTR_MAX_SUPPRESSION_FILES] = {0};
    struct stat file;
    const uint32_t pid = (uint32_t)getpid();
    for (size_t i = 0; i < settings->suppression_count; i++)
        if (mtr_path_expand(settings->suppressions[i], pid, path, sizeof path) &&
            (access(path, R_OK) != 0 || stat(path, &in_use[i]) != 0))
            refuse_file("cannot read ", path, errno);
    for (size_t format = 0; format < MTR_FORMAT_COUNT; format++) {
        const mtr_text output = settings->outputs[format];
        if (!output.length)
            continue;
        if (!mtr_path_expand(output, pid, path, sizeof path))
            refuse_file("cannot write ", "an output file", ENAMETOOLONG);
        for (size_t i = 0; stat(path, &file) == 0 && i < settings->suppression_count; i++)
            if (S_ISREG(file.st_mode) && file.st_dev == in_use[i].st_dev &&
                file.st_ino == in_use[i].st_ino)
                refuse_file("will not overwrite the suppressions in use, ", path, EEXIST);
        /* The likes of /dev/stdout may lead to a file that holds more than this report. */
        if (strncmp(path, "/dev/std", strlen("/dev/std")) == 0)
            continue;
        const int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_NOCTTY | O_NONBLOCK, 0666);
        if (fd < 0)
            refuse_file("cannot write ", path, errno);
        close(fd);
    }
}

/* Tells descendants which process is first, and so has the files, and what relative paths start
 * from. */
static void claim_files(char **entry)
{
    static mtr_line addition;
    mtr_line_set(&addition, ",first_pid=");
    mtr_line_add_number(&addition, (uint64_t)getpid(), 10);
    mtr_line_add(&addition, mtr_start.folder.length ? ",first_dir=" : "");
    for (const char *at = mtr_start.folder.text; *at; at++) {
        const char escape[] = {'%', "0123456789ABCDEF"[(unsigned char)*at / 16],
                               "0123456789ABCDEF"[(unsigned char)*at % 16]};
        if (mtr_path_must_escape(*at))
            mtr_line_add_bytes(&addition, escape, sizeof escape);
        else
            mtr_line_add_bytes(&addition, at, 1);
    }
    *entry = strcat(copy_of(*entry, addition.length), addition.text);
    mtr_start.options = copy_of(*entry + strlen(OPTIONS_PREFIX), 0);
}

static const char *last_part(const char *path, size_t length)
{
    const char *const slash = memrchr(path, '/', length);
    return slash ? slash + 1 : path;
}

static void stop_preloading(char **entry)
{
    struct dl_find_object self;
    if (!entry || _dl_find_object(&mtr_start, &self) != 0)
        return;
    const char *const own_path = self.dlfo_link_map->l_name;
    const char *const own_name = last_part(own_path, strlen(own_path));
    char *const kept = copy_of(PRELOAD_PREFIX, strlen(*entry));
    for (const char *at = *entry + strlen(PRELOAD_PREFIX); *at;) {
        const size_t length = strcspn(at, ": ");
        const char *const name = last_part(at, length);
        const size_t with_separator = length + (at[length] != '\0');
        if ((size_t)(at + length - name) != strlen(own_name) ||
            memcmp(name, own_name, strlen(own_name)) != 0)
            strncat(kept, at, with_separator);
        at += with_separator;
    }
    *entry = kept;
}

void mtr_environment_read(const char *program, char **variables)
{
    static mtr_line failure;
    mtr_start.options = value_of(variables, OPTIONS_PREFIX);
    mtr_start.lsan_options = value_of(variables, LSAN_PREFIX);
    mtr_start.program = copy_of(program ? program : "", 0);
    mtr_line_read_link(&mtr_start.folder, "/proc/self/cwd");
    if (!mtr_environment_settings(NULL, &mtr_start.settings, &failure))
        refuse(failure.text);

    char **const options = find(variables, OPTIONS_PREFIX);
    const uint32_t first_pid = mtr_start.settings.first_pid;
    const bool children = mtr_start.settings.children;
    if (options && !first_pid && (mtr_settings_name_files(&mtr_start.settings) || !children)) {
        prepare_files(&mtr_start.settings);
        claim_files(options);
        mtr_environment_settings(NULL, &mtr_start.settings, &failure);
    }
    /* The first process keeps the shim for an exec, which makes no child. */
    mtr_start.is_child = first_pid && first_pid != (uint32_t)getpid();
    if (!children && mtr_start.is_child)
        stop_preloading(find(variables, PRELOAD_PREFIX));
}
