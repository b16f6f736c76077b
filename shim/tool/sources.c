/* Keeps its own indexes. libdw finds a unit only through .debug_aranges, which clang does not
 * write, and it walks the whole unit again for each address. */
#include "tool/sources.h"

#include "tool/support.h"

#include <dwarf.h>
#include <stdlib.h>

/* A stretch of code that belongs to a unit, a function or an inlined call. */
typedef struct stretch {
    Dwarf_Addr start;
    Dwarf_Addr end;
    Dwarf_Die entry;
    size_t unit; /* its index */
} stretch;

typedef struct stretches {
    stretch *items;
    size_t count;
} stretches;

typedef struct unit {
    bool is_indexed;
    stretches functions; /* a caller comes before what was inlined into it */
} unit;

struct mtr_sources {
    Dwarf_Addr bias;
    stretches code;
    unit *units;
    size_t unit_count;
};

static void add_stretches(stretches *list, Dwarf_Die *entry, size_t unit_index)
{
    Dwarf_Addr base;
    Dwarf_Addr start;
    Dwarf_Addr end;
    /* The linker leaves code that it has discarded at address 0. */
    for (ptrdiff_t next = 0; (next = dwarf_ranges(entry, next, &base, &start, &end)) > 0;)
        if (start)
            *MTR_APPEND(list->items, list->count) = (stretch){start, end, *entry, unit_index};
}

mtr_sources *mtr_sources_open(Dwfl_Module *file)
{
    Dwarf_Addr bias;
    Dwarf *const dwarf = dwfl_module_getdwarf(file, &bias);
    if (!dwarf)
        return NULL;
    mtr_sources *const sources = mtr_zeroed(1, sizeof *sources);
    sources->bias = bias;
    Dwarf_Die entry;
    for (Dwarf_CU *at = NULL; dwarf_get_units(dwarf, at, &at, NULL, NULL, &entry, NULL) == 0;)
        add_stretches(&sources->code, &entry, sources->unit_count++);
    sources->units = mtr_zeroed(sources->unit_count, sizeof(unit));
    return sources;
}

static void index_functions(stretches *functions, Dwarf_Die root)
{
    /* With -gsplit-dwarf the functions are in a file of their own. */
    Dwarf_Die split;
    uint8_t type = 0;
    if (dwarf_cu_info(root.cu, NULL, &type, NULL, &split, NULL, NULL, NULL) == 0 &&
        type == DW_UT_skeleton && split.addr)
        root = split;

    Dwarf_Die *pending = NULL;
    size_t pending_count = 0;
    Dwarf_Die next;
    if (dwarf_child(&root, &next) == 0)
        *MTR_APPEND(pending, pending_count) = next;
    while (pending_count) {
        Dwarf_Die entry = pending[--pending_count];
        const int tag = dwarf_tag(&entry);
        if (tag == DW_TAG_subprogram || tag == DW_TAG_inlined_subroutine)
            add_stretches(functions, &entry, 0);
        if (dwarf_siblingof(&entry, &next) == 0)
            *MTR_APPEND(pending, pending_count) = next;
        if (dwarf_child(&entry, &next) == 0)
            *MTR_APPEND(pending, pending_count) = next;
    }
    free(pending);
}

static const char *text_of(Dwarf_Die *entry, unsigned int name)
{
    Dwarf_Attribute attribute;
    return dwarf_formstring(dwarf_attr_integrate(entry, name, &attribute));
}

static Dwarf_Word number_of(Dwarf_Die *entry, unsigned int name, Dwarf_Word fallback)
{
    Dwarf_Attribute attribute;
    Dwarf_Word number;
    return dwarf_formudata(dwarf_attr(entry, name, &attribute), &number) == 0 ? number : fallback;
}

static const char *name_of(Dwarf_Die *function)
{
    const char *name = text_of(function, DW_AT_linkage_name);
    name = name ? name : text_of(function, DW_AT_MIPS_linkage_name);
    /* In C, a linkage name is an internal alias. */
    return name && name[0] == '_' && name[1] == 'Z' ? name : text_of(function, DW_AT_name);
}

static const char *full_path(Dwarf_Die *root, const char *file)
{
    const char *const folder = text_of(root, DW_AT_comp_dir);
    if (!file || file[0] == '/' || !folder || folder[0] != '/')
        return file;
    return mtr_format_text("%s/%s", folder, file);
}

static mtr_source_line call_site_of(Dwarf_Die *root, Dwarf_Die *call)
{
    Dwarf_Files *files;
    size_t file_count = 0;
    const Dwarf_Word index = number_of(call, DW_AT_call_file, UINT64_MAX);
    if (dwarf_getsrcfiles(root, &files, &file_count) != 0 || index >= file_count)
        return (mtr_source_line){0};
    return (mtr_source_line){NULL, full_path(root, dwarf_filesrc(files, index, NULL, NULL)),
                             (uint32_t)number_of(call, DW_AT_call_line, 0)};
}

static bool covers(const stretch *code, Dwarf_Addr address)
{
    return code->start <= address && address < code->end;
}

size_t mtr_sources_find(mtr_sources *sources, uint64_t offset, mtr_source_line **lines)
{
    const Dwarf_Addr address = offset - (sources ? sources->bias : 0);
    stretch *code = NULL;
    for (size_t i = 0; sources && !code && i < sources->code.count; i++)
        if (covers(&sources->code.items[i], address))
            code = &sources->code.items[i];
    if (!code)
        return 0;
    unit *const owner = &sources->units[code->unit];
    if (!owner->is_indexed)
        index_functions(&owner->functions, code->entry);
    owner->is_indexed = true;

    mtr_source_line line = {0};
    Dwarf_Line *const row = dwarf_getsrc_die(&code->entry, address);
    int number = 0;
    if (row && dwarf_lineno(row, &number) == 0)
        line = (mtr_source_line){NULL, full_path(&code->entry, dwarf_linesrc(row, NULL, NULL)),
                                 (uint32_t)number};
    size_t count = 0;
    for (size_t i = owner->functions.count; i--;) {
        Dwarf_Die *const function = &owner->functions.items[i].entry;
        if (!covers(&owner->functions.items[i], address))
            continue;
        line.function = name_of(function);
        if (dwarf_tag(function) != DW_TAG_inlined_subroutine)
            break;
        *MTR_APPEND(*lines, count) = line;
        line = call_site_of(&code->entry, function);
    }
    *MTR_APPEND(*lines, count) = line;
    return count;
}
