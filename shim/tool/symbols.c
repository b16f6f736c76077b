/* A module is opened when first needed, by path, and used only if its build id is the one that was
 * loaded. A function is named only if a symbol covers the address: the nearest symbol in a stripped
 * file would usually be wrong. */
#include "tool/symbols.h"

#include "tool/sources.h"
#include "tool/support.h"

#include <elfutils/libdwfl.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>

char *cxx_demangle(const char *name, char *buffer, size_t *length,
                   int *status) __asm__("__cxa_demangle");

typedef struct symbol {
    uint64_t start;
    uint64_t bytes;
    const char *name;
} symbol;

typedef struct module {
    mtr_module_record record;
    const char *path;
    const char *shown_path;
    bool is_opened;
    Dwfl_Module *file; /* or NULL */
    symbol *symbols;   /* by address, and then best first */
    size_t symbol_count;
    mtr_sources *sources;
} module;

typedef struct known_frame {
    uint64_t frame;
    mtr_places places;
} known_frame;

static module *modules; /* by number, less one */
static size_t module_count;
static void *known_frames;
static char *debug_path;

void mtr_symbols_search_in(const char *folder)
{
    debug_path = mtr_format_text(":.debug:%s:/usr/lib/debug", folder);
}

void mtr_symbols_add_module(const mtr_module_record *record, const char *path)
{
    *MTR_APPEND(modules, module_count) =
        (module){.record = *record, .path = path, .shown_path = mtr_printable(path)};
}

const char *mtr_demangle(const char *symbol_name)
{
    int status = 0;
    char *const plain =
        strncmp(symbol_name, "_Z", 2) == 0 ? cxx_demangle(symbol_name, NULL, NULL, &status) : NULL;
    return plain ? plain : symbol_name;
}

/* Of several names for one function, people know the one with the least decoration. */
static int compare_symbols(const void *left_item, const void *right_item)
{
    const symbol *const left = left_item;
    const symbol *const right = right_item;
    if (left->start != right->start)
        return left->start < right->start ? -1 : 1;
    const size_t left_rank = strspn(left->name, "_") << 16 | strcspn(left->name, "@");
    const size_t right_rank = strspn(right->name, "_") << 16 | strcspn(right->name, "@");
    if (left_rank != right_rank)
        return left_rank < right_rank ? -1 : 1;
    return strcmp(left->name, right->name);
}

static void read_symbols(module *owner)
{
    const int count = dwfl_module_getsymtab(owner->file);
    for (int i = 1; i < count; i++) {
        GElf_Sym entry;
        GElf_Addr start;
        GElf_Word section;
        const char *const name =
            dwfl_module_getsym_info(owner->file, i, &entry, &start, &section, NULL, NULL);
        if (name && *name && section != SHN_UNDEF && entry.st_size &&
            GELF_ST_TYPE(entry.st_info) == STT_FUNC)
            *MTR_APPEND(owner->symbols, owner->symbol_count) = (symbol){start, entry.st_size, name};
    }
    if (owner->symbol_count)
        qsort(owner->symbols, owner->symbol_count, sizeof(symbol), compare_symbols);
}

static void open_module(module *owner)
{
    static const Dwfl_Callbacks callbacks = {.find_elf = dwfl_build_id_find_elf,
                                             .find_debuginfo = dwfl_standard_find_debuginfo,
                                             .section_address = dwfl_offline_section_address,
                                             .debuginfo_path = &debug_path};
    owner->is_opened = true;
    Dwfl *const session = owner->path[0] == '/' ? dwfl_begin(&callbacks) : NULL;
    Dwfl_Module *const file =
        session ? dwfl_report_elf(session, owner->path, owner->path, -1, 0, true) : NULL;
    if (!file || dwfl_report_end(session, NULL, NULL) != 0)
        return;
    const unsigned char *id = NULL;
    GElf_Addr id_address;
    const int id_bytes = dwfl_module_build_id(file, &id, &id_address);
    if (owner->record.build_id_bytes &&
        (id_bytes != (int)owner->record.build_id_bytes ||
         memcmp(id, owner->record.build_id, owner->record.build_id_bytes) != 0)) {
        mtr_warn("%s has changed since it was loaded, so its frames have no names", owner->path);
        return;
    }
    owner->file = file;
    owner->sources = mtr_sources_open(file);
    read_symbols(owner);
}

static void add_name(mtr_place *place, const char *name)
{
    /* Drop a symbol version, and the likes of ".part.0" and ".cold". */
    char *const bare = mtr_printable(name);
    bare[1 + strcspn(bare + 1, "@.")] = '\0';
    *MTR_APPEND(place->symbols, place->symbol_count) = bare;
    if (strcmp(bare, name) != 0)
        *MTR_APPEND(place->symbols, place->symbol_count) = mtr_printable(name);
}

static void add_symbols(const module *owner, mtr_place *place)
{
    size_t after = 0;
    for (size_t high = owner->symbol_count; after < high;) {
        const size_t middle = after + (high - after) / 2;
        if (owner->symbols[middle].start <= place->offset)
            after = middle + 1;
        else
            high = middle;
    }
    size_t first = after;
    while (first && owner->symbols[first - 1].start == owner->symbols[after - 1].start)
        first--;
    for (size_t i = first; i < after; i++)
        if (place->offset - owner->symbols[i].start < owner->symbols[i].bytes)
            add_name(place, owner->symbols[i].name);
}

static mtr_places resolve(uint64_t frame)
{
    const size_t number = frame >> MTR_ADDRESS_BITS;
    module *const owner = number && number <= module_count ? &modules[number - 1] : NULL;
    mtr_place common = {.address = (frame & MTR_ADDRESS_MASK) - 1};
    mtr_source_line *lines = NULL;
    size_t line_count = 0;
    if (owner) {
        if (!owner->is_opened)
            open_module(owner);
        common.module = owner->shown_path;
        common.offset = common.address - owner->record.bias;
        line_count = mtr_sources_find(owner->sources, common.offset, &lines);
    }

    const size_t count = line_count ? line_count : 1;
    const mtr_places places = {mtr_zeroed(count, sizeof(mtr_place)), count};
    for (size_t i = 0; i < count; i++) {
        mtr_place *const place = &places.items[i];
        *place = common;
        place->is_inlined = i + 1 < count;
        if (owner && !place->is_inlined)
            add_symbols(owner, place);
        if (i < line_count) {
            place->file = mtr_printable(lines[i].file);
            place->line = lines[i].line;
            if (lines[i].function && *lines[i].function)
                add_name(place, lines[i].function);
        }
        place->function = place->symbol_count ? mtr_demangle(place->symbols[0]) : NULL;
    }
    free(lines);
    return places;
}

static int compare_frames(const void *left_item, const void *right_item)
{
    const known_frame *const left = left_item;
    const known_frame *const right = right_item;
    return (left->frame > right->frame) - (left->frame < right->frame);
}

const mtr_places *mtr_symbols_resolve(uint64_t frame)
{
    const known_frame wanted = {.frame = frame};
    const known_frame *const *const found = tfind(&wanted, &known_frames, compare_frames);
    if (found)
        return &(*found)->places;
    known_frame *const added = mtr_zeroed(1, sizeof *added);
    *added = (known_frame){frame, resolve(frame)};
    tsearch(added, &known_frames, compare_frames);
    return &added->places;
}
