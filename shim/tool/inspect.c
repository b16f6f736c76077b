/* The loader would run most of these programs without the shim, and their silence would pass for a
 * clean result. A script is judged by its interpreter. */
#include "tool/inspect.h"

#include "tool/support.h"

#include <fcntl.h>
#include <gelf.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

/* The kernel's limits for a script. */
#define MOST_INTERPRETERS 4
#define FIRST_LINE_BYTES 256

static void check_privileges(const char *path)
{
    struct stat file;
    if (stat(path, &file) != 0)
        return;
    const bool is_setgid = (file.st_mode & (S_ISGID | S_IXGRP)) == (S_ISGID | S_IXGRP);
    const char *const what = file.st_mode & S_ISUID ? "is setuid"
                             : is_setgid            ? "is setgid"
                             : getuid() != 0 && getxattr(path, "security.capability", NULL, 0) > 0
                                 ? "has file capabilities"
                                 : NULL;
    if (what)
        mtr_die("%s %s, and the loader preloads nothing into a program that gains privileges; "
                "check a plain copy of it",
                path, what);
}

static bool has_interpreter(Elf *elf)
{
    size_t count = 0;
    GElf_Phdr segment;
    for (size_t i = 0; elf_getphdrnum(elf, &count) == 0 && i < count; i++)
        if (gelf_getphdr(elf, (int)i, &segment) && segment.p_type == PT_INTERP)
            return true;
    return false;
}

static bool is_among(const char *name, const char *const *names, size_t count)
{
    for (size_t i = 0; name && i < count; i++)
        if (strcmp(name, names[i]) == 0)
            return true;
    return false;
}

static void check_symbols(const char *path, Elf *elf, Elf_Data *table, const GElf_Shdr *section)
{
    static const char *const sanitizers[] = {"__asan_init", "__tsan_init", "__lsan_init",
                                             "__msan_init"};
    static const char *const allocators[] = {"malloc",    "je_malloc", "_rjem_malloc",
                                             "mi_malloc", "tc_malloc", "dlmalloc"};
    static bool warned;
    GElf_Sym symbol;
    for (int i = 0; gelf_getsym(table, i, &symbol); i++) {
        const char *const name = elf_strptr(elf, section->sh_link, symbol.st_name);
        if (is_among(name, sanitizers, MTR_COUNT_OF(sanitizers)))
            mtr_die("%s was built with a sanitizer, which has its own allocator", path);
        if (symbol.st_shndx == SHN_UNDEF || !is_among(name, allocators, MTR_COUNT_OF(allocators)))
            continue;
        if (section->sh_type == SHT_DYNSYM && strcmp(name, "malloc") == 0)
            mtr_die("%s has its own built-in malloc, which the shim cannot replace; build it with "
                    "the system's allocator",
                    path);
        if (!warned)
            mtr_warn("%s has a built-in allocator (%s), whose blocks will not be checked", path,
                     name);
        warned = true;
    }
}

static void check_elf(const char *path, Elf *elf)
{
    GElf_Ehdr header;
    if (!gelf_getehdr(elf, &header))
        return;
    if (header.e_machine != EM_X86_64 || gelf_getclass(elf) != ELFCLASS64)
        mtr_die("%s is not a 64-bit x86 program", path);
    check_privileges(path);
    /* The loader itself has none, and can be asked to run a program. */
    if (!has_interpreter(elf) && strncmp(mtr_base_name(path), "ld-", 3) != 0 &&
        strcmp(mtr_base_name(path), "ld.so") != 0)
        mtr_die(
            "%s is statically linked, so the shim cannot be loaded into it; link it dynamically",
            path);
    for (Elf_Scn *at = NULL; (at = elf_nextscn(elf, at));) {
        GElf_Shdr section;
        if (gelf_getshdr(at, &section) &&
            (section.sh_type == SHT_DYNSYM || section.sh_type == SHT_SYMTAB))
            check_symbols(path, elf, elf_getdata(at, NULL), &section);
    }
}

void mtr_inspect_program(const char *path)
{
    char lines[MOST_INTERPRETERS + 1][FIRST_LINE_BYTES + 1] = {{0}};
    elf_version(EV_CURRENT);
    for (size_t depth = 0; path && depth <= MOST_INTERPRETERS; depth++) {
        const int fd = open(path, O_RDONLY | O_CLOEXEC);
        if (fd < 0) {
            check_privileges(path);
            return;
        }
        char *const line = lines[depth];
        if (read(fd, line, FIRST_LINE_BYTES) >= 2 && strncmp(line, "#!", 2) == 0) {
            path = strtok(line + 2, " \t\n");
        } else {
            Elf *const elf = elf_begin(fd, ELF_C_READ_MMAP, NULL);
            if (elf)
                check_elf(path, elf);
            elf_end(elf);
            path = NULL;
        }
        close(fd);
    }
}
