/* A C program that calls `run` in the library it is given, and says whose unwinder it would use. */
#include <dlfcn.h>
#include <stdint.h>
#include <stdio.h>

int main(int argc, char **argv)
{
    static const char *const names[] = {"backtrace", "_Unwind_RaiseException", "_Unwind_Resume"};
    void *const library = argc > 1 ? dlopen(argv[1], RTLD_NOW | RTLD_LOCAL) : NULL;
    if (!library)
        return 1;
    for (size_t i = 0; i < sizeof names / sizeof *names; i++) {
        /* The library's references bind in this order. */
        const void *symbol = dlsym(RTLD_DEFAULT, names[i]);
        Dl_info where;
        if (!dladdr(symbol ? symbol : dlsym(library, names[i]), &where))
            return 1;
        printf("%s %s\n", names[i], where.dli_fname);
    }
    return ((int (*)(void))(uintptr_t)dlsym(library, "run"))();
}
