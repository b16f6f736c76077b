/* Names for addresses, from each module's own ELF symbol table. For messages only: all is slow. */
#ifndef MTR_SYMBOLS_H
#define MTR_SYMBOLS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct mtr_symbol {
    char name[96];           /* of the function or variable; empty if it has none */
    uintptr_t offset;        /* into that */
    char module[256];        /* the file; empty if the address is in none */
    uintptr_t module_offset; /* as addr2line takes it */
} mtr_symbol;

mtr_symbol mtr_symbol_at(uintptr_t address);

/* Where the call that returns to `return_address` went, or 0 if the instruction does not say. */
uintptr_t mtr_call_target(uintptr_t return_address);

/* Each is false, and does not crash, if the memory cannot be read. A long text is cut. */
bool mtr_read_safely(void *to, uintptr_t from, size_t bytes);
bool mtr_read_text_safely(char *to, size_t room, const char *from);

#endif
