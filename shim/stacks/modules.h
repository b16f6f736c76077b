/* The files that frames have been seen in. An entry outlives its library, so a stack can still be
 * named after dlclose. All calls need the tables lock. */
#ifndef MTR_SHIM_MODULES_H
#define MTR_SHIM_MODULES_H

#include "base/space.h"
#include "common/findings.h"

#include <dlfcn.h>

typedef struct mtr_module {
    mtr_module_record record;
    const char *path;
    mtr_range range;
    const struct link_map *loaded_as; /* NULL once unloaded */
} mtr_module;

/* The number of a loaded object, from 1; or 0 if the table is full. */
uint16_t mtr_module_enter(const struct dl_find_object *object);

/* Notes that the loader is freeing `map`. NULL unless that belonged to a module. */
const mtr_module *mtr_module_unload(const struct link_map *map);

size_t mtr_module_count(void);
const mtr_module *mtr_module_get(size_t number);

/* The span of the loaded object that holds `address`, or nothing. Needs no lock. */
mtr_range mtr_object_range(uintptr_t address);

#endif
