/* A program that was not linked with LeakSanitizer does not export its hooks, so they are also
 * looked for in its full symbol table, if it has one. */
#include "check/hooks.h"

#include "base/compiler.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <link.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#define TURNED_OFF "__lsan_is_turned_off"
#define OPTIONS "__lsan_default_options"
#define SUPPRESSIONS "__lsan_default_suppressions"

MTR_EXPORT __attribute__((weak)) int exported_turned_off(void) __asm__(TURNED_OFF);
MTR_EXPORT __attribute__((weak)) const char *exported_options(void) __asm__(OPTIONS);
MTR_EXPORT __attribute__((weak)) const char *exported_suppressions(void) __asm__(SUPPRESSIONS);

typedef struct hook_functions {
    int (*turned_off)(void);
    const char *(*options)(void);
    const char *(*suppressions)(void);
} hook_functions;

typedef struct image {
    uintptr_t start;
    size_t bytes;
} image;

/* NULL if that part lies outside the file. */
static const void *part_of(image file, uint64_t offset, uint64_t bytes)
{
    return offset <= file.bytes && bytes <= file.bytes - offset
               ? (const void *)(file.start + offset)
               : NULL;
}

static void search_table(image file, const Elf64_Shdr *table, const Elf64_Shdr *strings,
                         uintptr_t bias, hook_functions *found)
{
    const Elf64_Sym *const symbols = part_of(file, table->sh_offset, table->sh_size);
    const char *const names = part_of(file, strings->sh_offset, strings->sh_size);
    if (!symbols || !names || !strings->sh_size || names[strings->sh_size - 1])
        return;
    for (size_t i = 0; i < table->sh_size / sizeof *symbols; i++) {
        if (ELF64_ST_TYPE(symbols[i].st_info) != STT_FUNC || symbols[i].st_shndx == SHN_UNDEF ||
            symbols[i].st_name >= strings->sh_size)
            continue;
        const char *const name = names + symbols[i].st_name;
        const uintptr_t address = bias + symbols[i].st_value;
        if (strcmp(name, TURNED_OFF) == 0)
            found->turned_off = (int (*)(void))address;
        else if (strcmp(name, OPTIONS) == 0)
            found->options = (const char *(*)(void))address;
        else if (strcmp(name, SUPPRESSIONS) == 0)
            found->suppressions = (const char *(*)(void))address;
    }
}

static void search_image(image file, hook_functions *found)
{
    struct dl_find_object program;
    if (_dl_find_object((void *)getauxval(AT_ENTRY), &program) != 0)
        return;
    const uintptr_t bias = program.dlfo_link_map->l_addr;
    const Elf64_Ehdr *const header = part_of(file, 0, sizeof *header);
    /* The file is the loader, if the program was named on the loader's command line. */
    if (!header || header->e_entry + bias != getauxval(AT_ENTRY))
        return;
    const Elf64_Shdr *const sections =
        part_of(file, header->e_shoff, header->e_shnum * sizeof *sections);
    for (size_t i = 0; sections && i < header->e_shnum; i++)
        if (sections[i].sh_type == SHT_SYMTAB && sections[i].sh_link < header->e_shnum)
            search_table(file, &sections[i], &sections[sections[i].sh_link], bias, found);
}

static void search_program(hook_functions *found)
{
    const int fd = open("/proc/thread-self/exe", O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return;
    struct stat file;
    char *const start = fstat(fd, &file) == 0
                            ? mmap(NULL, (size_t)file.st_size, PROT_READ, MAP_PRIVATE, fd, 0)
                            : MAP_FAILED;
    close(fd);
    if (start == MAP_FAILED)
        return;
    search_image((image){(uintptr_t)start, (size_t)file.st_size}, found);
    munmap(start, (size_t)file.st_size);
}

mtr_hooks mtr_hooks_ask(void)
{
    hook_functions found = {exported_turned_off, exported_options, exported_suppressions};
    search_program(&found);
    return (mtr_hooks){found.turned_off && found.turned_off(),
                       found.options ? found.options() : NULL,
                       found.suppressions ? found.suppressions() : NULL};
}
