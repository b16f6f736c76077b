#include "base/symbols.h"

#include <fcntl.h>
#include <link.h>
#include <stdio.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#define OWN_PROGRAM "/proc/self/exe"
#define SYMBOLS_PER_READ 64U

bool mtr_read_safely(void *to, uintptr_t from, size_t bytes)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC | O_NONBLOCK) != 0)
        return false;
    /* By syscall, or a sanitizer would look at the source first. */
    const bool is_read = syscall(SYS_write, ends[1], from, bytes) == (long)bytes &&
                         read(ends[0], to, bytes) == (long)bytes;
    close(ends[0]);
    close(ends[1]);
    return is_read;
}

bool mtr_read_text_safely(char *to, size_t room, const char *from)
{
    size_t length = 0;
    while (length + 1 < room && mtr_read_safely(&to[length], (uintptr_t)from + length, 1) &&
           to[length])
        length++;
    to[length] = '\0';
    return length;
}

/* On entry, module_offset is the address itself. */
static int find_module(struct dl_phdr_info *module, size_t size, void *result)
{
    (void)size;
    mtr_symbol *const symbol = result;
    const uintptr_t offset = symbol->module_offset - module->dlpi_addr;
    for (size_t i = 0; i < module->dlpi_phnum; i++) {
        const Elf64_Phdr *const segment = &module->dlpi_phdr[i];
        if (segment->p_type != PT_LOAD || offset - segment->p_vaddr >= segment->p_memsz)
            continue;
        symbol->module_offset = offset;
        (void)snprintf(symbol->module, sizeof symbol->module, "%s",
                       module->dlpi_name[0] ? module->dlpi_name : OWN_PROGRAM);
        return 1;
    }
    return 0;
}

static bool read_section(int fd, const Elf64_Ehdr *file, size_t index, Elf64_Shdr *section)
{
    return pread(fd, section, sizeof *section, (off_t)(file->e_shoff + index * sizeof *section)) ==
           sizeof *section;
}

static bool covers(const Elf64_Sym *entry, uintptr_t offset)
{
    const unsigned kind = ELF64_ST_TYPE(entry->st_info);
    return (kind == STT_FUNC || kind == STT_OBJECT) && entry->st_shndx != SHN_UNDEF &&
           offset - entry->st_value < entry->st_size;
}

static bool find_entry(int fd, const Elf64_Shdr *table, uintptr_t offset, Elf64_Sym *found)
{
    Elf64_Sym entries[SYMBOLS_PER_READ];
    for (size_t done = 0; done < table->sh_size; done += sizeof entries) {
        const ssize_t got = pread(fd, entries, sizeof entries, (off_t)(table->sh_offset + done));
        if (got <= 0)
            return false;
        const size_t bytes =
            table->sh_size - done < (size_t)got ? table->sh_size - done : (size_t)got;
        for (size_t i = 0; i < bytes / sizeof *entries; i++) {
            *found = entries[i];
            if (covers(found, offset))
                return true;
        }
    }
    return false;
}

static void find_name(int fd, mtr_symbol *symbol)
{
    Elf64_Ehdr file;
    if (pread(fd, &file, sizeof file, 0) != sizeof file ||
        memcmp(file.e_ident, ELFMAG, SELFMAG) != 0)
        return;
    Elf64_Shdr table;
    for (size_t i = 0; i < file.e_shnum && read_section(fd, &file, i, &table); i++) {
        Elf64_Sym entry;
        Elf64_Shdr names;
        if ((table.sh_type != SHT_SYMTAB && table.sh_type != SHT_DYNSYM) ||
            !find_entry(fd, &table, symbol->module_offset, &entry) ||
            !read_section(fd, &file, table.sh_link, &names) ||
            pread(fd, symbol->name, sizeof symbol->name - 1,
                  (off_t)(names.sh_offset + entry.st_name)) <= 0)
            continue;
        /* Compilers add suffixes such as .cold and .constprop.0. */
        symbol->name[strcspn(symbol->name, ".")] = '\0';
        symbol->offset = symbol->module_offset - entry.st_value;
        return;
    }
}

mtr_symbol mtr_symbol_at(uintptr_t address)
{
    mtr_symbol symbol = {.module_offset = address};
    if (!dl_iterate_phdr(find_module, &symbol))
        return symbol;
    const int fd = open(symbol.module, O_RDONLY | O_CLOEXEC);
    if (fd >= 0) {
        find_name(fd, &symbol);
        close(fd);
    }
    if (strcmp(symbol.module, OWN_PROGRAM) == 0) {
        const ssize_t length = readlink(OWN_PROGRAM, symbol.module, sizeof symbol.module - 1);
        if (length > 0)
            symbol.module[length] = '\0';
    }
    return symbol;
}

#if defined(__x86_64__)

/* The address that an instruction which ends at `end` gives in its last four bytes. */
static uintptr_t operand_before(uintptr_t end)
{
    int32_t distance = 0;
    mtr_read_safely(&distance, end - sizeof distance, sizeof distance);
    return end + (uintptr_t)(intptr_t)distance;
}

static bool code_is(uintptr_t address, const char *bytes)
{
    char code[8];
    return mtr_read_safely(code, address, strlen(bytes)) && !memcmp(code, bytes, strlen(bytes));
}

static uintptr_t word_at(uintptr_t address)
{
    uintptr_t word = 0;
    mtr_read_safely(&word, address, sizeof word);
    return word;
}

/* A stub is [endbr64] [bnd] jmp *slot(%rip). */
static uintptr_t through_stub(uintptr_t target)
{
    uintptr_t jump = target + (code_is(target, "\xf3\x0f\x1e\xfa") ? 4 : 0);
    jump += code_is(jump, "\xf2");
    return code_is(jump, "\xff\x25") ? word_at(operand_before(jump + 6)) : target;
}

uintptr_t mtr_call_target(uintptr_t return_address)
{
    if (code_is(return_address - 5, "\xe8"))
        return through_stub(operand_before(return_address));
    return code_is(return_address - 6, "\xff\x15") ? word_at(operand_before(return_address)) : 0;
}

#elif defined(__aarch64__)

/* BL has 100101, and then a signed distance in instructions. A stub is not followed. */
uintptr_t mtr_call_target(uintptr_t return_address)
{
    uint32_t code = 0;
    const uintptr_t call = return_address - sizeof code;
    mtr_read_safely(&code, call, sizeof code);
    return code >> 26 == 0x25 ? call + (uintptr_t)(intptr_t)((int32_t)(code << 6) >> 4) : 0;
}

#else

uintptr_t mtr_call_target(uintptr_t return_address)
{
    (void)return_address;
    return 0;
}

#endif
