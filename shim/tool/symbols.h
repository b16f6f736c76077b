/* Names code addresses, with libdw. All text here is printable. */
#ifndef MTR_TOOL_SYMBOLS_H
#define MTR_TOOL_SYMBOLS_H

#include "common/findings.h"

#include <stdbool.h>
#include <stddef.h>

/* One line of a stack. An address has several if calls were inlined there. */
typedef struct mtr_place {
    uint64_t address;     /* within the call instruction; 0 for the allocator's own frame */
    uint64_t offset;      /* the same, as the module's file has it */
    const char *module;   /* or NULL */
    const char *function; /* demangled, or NULL */
    const char **symbols; /* all its mangled names, the best first */
    size_t symbol_count;
    const char *file; /* or NULL */
    uint32_t line;
    bool is_inlined;
} mtr_place;

typedef struct mtr_places {
    mtr_place *items; /* the innermost first */
    size_t count;
} mtr_places;

/* Also look for separate debug files under `folder`. Call before any lookup. */
void mtr_symbols_search_in(const char *folder);

void mtr_symbols_add_module(const mtr_module_record *record, const char *path);

/* Never empty. The result is kept, and shared between calls. */
const mtr_places *mtr_symbols_resolve(uint64_t frame);

const char *mtr_demangle(const char *symbol);

#endif
