/* The launcher replaces itself with the program, so the process id, the signals, the terminal and
 * the exit status are all the program's own. */
#include "tool/launch.h"

#include "tool/inspect.h"
#include "tool/support.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define SHIM "libmetro-shim.so"

/* As the shell has them. */
#define EXIT_CANNOT_RUN 126
#define EXIT_NOT_FOUND 127

/* Beside this program in a build tree; then in a moved installation; then where it was installed.
 */
static const char *find_shim(void)
{
    char *const self = realpath("/proc/self/exe", NULL);
    const int folder_length = self ? (int)(mtr_base_name(self) - self) : 0;
    const char *const places[] = {SHIM, "../lib/" SHIM};
    char *found = NULL;
    for (size_t i = 0; self && !found && i < MTR_COUNT_OF(places); i++) {
        char *const path = mtr_format_text("%.*s%s", folder_length, self, places[i]);
        found = realpath(path, NULL);
        free(path);
    }
    free(self);
    const char *const shim = found ? found : MTR_LIBDIR "/" SHIM;
    if (access(shim, R_OK) != 0)
        mtr_die("cannot find " SHIM " beside metro-leaks or in " MTR_LIBDIR);
    if (strpbrk(shim, " :"))
        mtr_die("LD_PRELOAD cannot hold a path with a space or a colon; move %s", shim);
    return shim;
}

/* NULL if there is none; then execvp has the last word. */
static char *find_program(const char *name)
{
    const char *const search = strchr(name, '/') ? "" : getenv("PATH");
    for (const char *at = search ? search : "/bin:/usr/bin";; at++) {
        const int length = (int)strcspn(at, ":");
        char *const path = mtr_format_text("%.*s%s%s", length, at, length ? "/" : "", name);
        struct stat file;
        if (access(path, X_OK) == 0 && stat(path, &file) == 0 && S_ISREG(file.st_mode))
            return path;
        free(path);
        if (!*(at += length))
            return NULL;
    }
}

void mtr_launch(char *const *command, const char *options)
{
    const char *const shim = find_shim();
    const char *const program = find_program(command[0]);
    if (program)
        mtr_inspect_program(program);

    const char *const others = getenv("LD_PRELOAD");
    const char *const preload = others && *others ? mtr_format_text("%s:%s", shim, others) : shim;
    if (setenv("LD_PRELOAD", preload, 1) != 0 ||
        (*options ? setenv("METRO_LEAKS", options, 1) : unsetenv("METRO_LEAKS")) != 0)
        mtr_die("out of memory");
    execvp(command[0], command);
    const int error = errno;
    mtr_warn("cannot run %s: %s", command[0], strerror(error));
    exit(error == ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_RUN);
}
