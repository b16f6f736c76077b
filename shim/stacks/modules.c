#include "stacks/modules.h"

#include "base/line.h"
#include "base/memory.h"
#include "heap/blocks.h"

#include <link.h>
#include <sys/auxv.h>
#include <unistd.h>

typedef struct segments {
    const Elf64_Phdr *headers;
    size_t count;
} segments;

static mtr_vector modules = {.zone = &mtr_space.tables};

size_t mtr_module_count(void)
{
    return modules.count;
}

const mtr_module *mtr_module_get(size_t number)
{
    return (const mtr_module *)modules.items + number - 1;
}

mtr_range mtr_object_range(uintptr_t address)
{
    struct dl_find_object object;
    if (_dl_find_object((void *)address, &object) != 0)
        return (mtr_range){0, 0};
    return (mtr_range){(uintptr_t)object.dlfo_map_start, (uintptr_t)object.dlfo_map_end};
}

/* dl_iterate_phdr would take a lock of the loader's. */
static segments segments_of(const struct dl_find_object *object)
{
    if (!object->dlfo_link_map->l_prev && !object->dlfo_link_map->l_name[0])
        return (segments){(const Elf64_Phdr *)getauxval(AT_PHDR), getauxval(AT_PHNUM)};
    const Elf64_Ehdr *const header = object->dlfo_map_start;
    if (memcmp(header->e_ident, ELFMAG, SELFMAG) != 0 ||
        header->e_phoff + header->e_phnum * sizeof(Elf64_Phdr) > MTR_PAGE)
        return (segments){NULL, 0};
    return (segments){(const Elf64_Phdr *)((uintptr_t)header + header->e_phoff), header->e_phnum};
}

static void read_build_id(segments all, mtr_module_record *record)
{
    for (size_t i = 0; i < all.count; i++) {
        const Elf64_Phdr *const segment = &all.headers[i];
        if (segment->p_type != PT_NOTE)
            continue;
        const size_t unit = segment->p_align == 8 ? 8 : 4;
        const uintptr_t end = record->bias + segment->p_vaddr + segment->p_filesz;
        for (uintptr_t at = record->bias + segment->p_vaddr; at + sizeof(Elf64_Nhdr) <= end;) {
            const Elf64_Nhdr *const note = (const Elf64_Nhdr *)at;
            const uintptr_t content = mtr_round_up(at + sizeof *note + note->n_namesz, unit);
            at = mtr_round_up(content + note->n_descsz, unit);
            if (at <= end && note->n_type == NT_GNU_BUILD_ID && note->n_namesz == sizeof "GNU" &&
                memcmp(note + 1, "GNU", sizeof "GNU") == 0 && note->n_descsz <= MTR_BUILD_ID_MAX) {
                record->build_id_bytes = note->n_descsz;
                memcpy(record->build_id, (const uint8_t *)content, note->n_descsz);
            }
        }
    }
}

/* The loader's name for a file is empty for the program, and may be relative to a folder that the
 * process has since left. The kernel knows better. */
static void find_path(const struct link_map *map, segments all, mtr_line *path)
{
    static mtr_line link;
    for (size_t i = 0; map->l_name[0] != '/' && i < all.count; i++) {
        if (all.headers[i].p_type != PT_LOAD)
            continue;
        const uintptr_t start = map->l_addr + all.headers[i].p_vaddr;
        mtr_line_set(&link, "/proc/self/map_files/");
        mtr_line_add_number(&link, start - start % MTR_PAGE, 16);
        mtr_line_add(&link, "-");
        mtr_line_add_number(&link, mtr_round_up(start + all.headers[i].p_filesz, MTR_PAGE), 16);
        if (mtr_line_read_link(path, link.text))
            return;
    }
    if (map->l_name[0] || !mtr_line_read_link(path, "/proc/thread-self/exe"))
        mtr_line_set(path, map->l_name);
}

uint16_t mtr_module_enter(const struct dl_find_object *object)
{
    /* Not on the stack: this runs within malloc, on stacks of any size. */
    static mtr_line path;
    const struct link_map *const map = object->dlfo_link_map;
    mtr_module *const known = modules.items;
    for (size_t i = 0; i < modules.count; i++)
        if (known[i].loaded_as == map)
            return (uint16_t)known[i].record.number;

    mtr_module module = {
        .record = {.bias = map->l_addr},
        .range = {(uintptr_t)object->dlfo_map_start, (uintptr_t)object->dlfo_map_end},
        .loaded_as = map,
    };
    const segments all = segments_of(object);
    read_build_id(all, &module.record);
    find_path(map, all, &path);
    /* The loader frees this after it unmaps the library, and before it can map another there. */
    mtr_block_watch((uintptr_t)map);

    for (size_t i = 0; i < modules.count; i++) {
        module.record.number = known[i].record.number;
        if (memcmp(&known[i].record, &module.record, sizeof module.record) == 0 &&
            strcmp(known[i].path, path.text) == 0) {
            known[i].loaded_as = map;
            known[i].range = module.range;
            return (uint16_t)module.record.number;
        }
    }
    char *const copy =
        modules.count < UINT16_MAX ? mtr_zone_take(&mtr_space.tables, path.length + 1) : NULL;
    if (!copy)
        return 0;
    module.path = strcpy(copy, path.text);
    module.record.number = (uint32_t)modules.count + 1;
    return mtr_vector_push(&modules, &module, sizeof module) ? (uint16_t)modules.count : 0;
}

const mtr_module *mtr_module_unload(const struct link_map *map)
{
    mtr_module *const known = modules.items;
    for (size_t i = 0; i < modules.count; i++) {
        if (known[i].loaded_as == map) {
            known[i].loaded_as = NULL;
            return &known[i];
        }
    }
    return NULL;
}
