/* The library's own types, and a number for each type whose objects are hashed. */
#ifndef MTR_TYPES_H
#define MTR_TYPES_H

#include <metro.h>

/* Bits of metro_flags_. */
enum {
    MTR_TYPE_UNIQUE = 1, /* equal only to itself */
    MTR_TYPE_OPAQUE = 2, /* the program may not clone its objects */
    MTR_TYPE_PART = 4,   /* of an array or a weak map */
    MTR_TYPE_ARRAY = 8,
};
#define MTR_TYPE_INTERNAL (MTR_TYPE_UNIQUE | MTR_TYPE_OPAQUE)

#define MTR_MAX_ALIGNMENT ((size_t)1 << 30)
#define MTR_TYPE_NUMBER_BITS 15

static inline bool mtr_is_alignment(size_t alignment)
{
    return alignment - 1 < MTR_MAX_ALIGNMENT && !(alignment & (alignment - 1));
}

/* Past the field's last handle, in an object of that size. */
static inline size_t mtr_field_end(const metro_field *field, size_t object_size)
{
    return field->count == METRO_FLEXIBLE ? object_size
                                          : field->offset + field->count * sizeof(metro_handle);
}

/* The field that has a handle at `offset`, or NULL. A flexible one has no end. */
static inline const metro_field *mtr_field_at(const metro_type *type, size_t offset)
{
    for (size_t i = 0; i < type->field_count; i++)
        if (offset >= type->fields[i].offset && offset < mtr_field_end(&type->fields[i], SIZE_MAX))
            return &type->fields[i];
    return NULL;
}

uint32_t mtr_type_number(const metro_type *type);
const metro_type *mtr_numbered_type(uint32_t number);

#endif
