/* Files, lines and inlined calls, from a module's DWARF. */
#ifndef MTR_TOOL_SOURCES_H
#define MTR_TOOL_SOURCES_H

#include <elfutils/libdwfl.h>

typedef struct mtr_sources mtr_sources;

typedef struct mtr_source_line {
    const char *function; /* mangled, or NULL */
    const char *file;     /* or NULL */
    uint32_t line;
} mtr_source_line;

/* NULL if the module has no DWARF. */
mtr_sources *mtr_sources_open(Dwfl_Module *file);

/* Allocates the lines for an address, the innermost first, and returns how many. */
size_t mtr_sources_find(mtr_sources *sources, uint64_t offset, mtr_source_line **lines);

#endif
