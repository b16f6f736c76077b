#include "heap/types.h"

#include "base/message.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define TYPE_NUMBERS (UINT32_C(1) << MTR_TYPE_NUMBER_BITS)
#define LARGEST_TYPE ((size_t)1 << 40)
_Static_assert(METRO_MAX_HASHED_TYPES < TYPE_NUMBERS - TYPE_NUMBERS / 16, "searches stay short");

_Static_assert(METRO_BYTES_ALIGNMENT_ >= _Alignof(max_align_t), "bytes are aligned as by malloc");
const metro_type metro_bytes_type_ = {.name = "bytes", .alignment = METRO_BYTES_ALIGNMENT_};

/* A type's number is its place in this hash table, which only grows. */
static _Atomic(const metro_type *) numbered[TYPE_NUMBERS];
static _Atomic uint32_t numbered_count;

typedef struct created_type {
    metro_type type;
    struct created_type *next;
    metro_field fields[]; /* and then the names */
} created_type;

/* The heap's headers point to these too, but a leak checker does not look there. */
static _Atomic(created_type *) created_types;

uint32_t mtr_type_number(const metro_type *type)
{
    const uint64_t mixed = (uintptr_t)type * UINT64_C(0x9e3779b97f4a7c15);
    for (uint32_t number = (uint32_t)(mixed >> (64 - MTR_TYPE_NUMBER_BITS));;
         number = (number + 1) % TYPE_NUMBERS) {
        const metro_type *found = atomic_load(&numbered[number]);
        if (!found && atomic_compare_exchange_strong(&numbered[number], &found, type)) {
            if (atomic_fetch_add(&numbered_count, 1) >= METRO_MAX_HASHED_TYPES)
                mtr_die("objects of more than %d types have been hashed", METRO_MAX_HASHED_TYPES);
            return number;
        }
        if (found == type)
            return number;
    }
}

const metro_type *mtr_numbered_type(uint32_t number)
{
    return atomic_load(&numbered[number]);
}

/* The linker mostly merges equal strings. */
static bool have_one_name(const metro_type *a, const metro_type *b)
{
    return a->name && b->name &&
           (a->name == b->name || (*a->name == *b->name && strcmp(a->name, b->name) == 0));
}

bool metro_type_equal(const metro_type *a, const metro_type *b)
{
    if (a == b)
        return true;
    if (!a || !b || a->size != b->size || a->field_count != b->field_count ||
        a->alignment != b->alignment || (a->metro_flags_ | b->metro_flags_) & MTR_TYPE_UNIQUE ||
        !have_one_name(a, b))
        return false;
    for (size_t i = 0; i < a->field_count; i++)
        if (a->fields[i].offset != b->fields[i].offset || a->fields[i].count != b->fields[i].count)
            return false;
    return true;
}

/* `end` is where the field before it ends. NULL if nothing is wrong. */
static const char *fault_in_field(const metro_field *field, size_t end, size_t size)
{
    if (field->offset % _Alignof(metro_handle))
        return "is not aligned for a handle";
    if (field->offset < end)
        return "overlaps or precedes the one before it";
    if (field->offset > size || (field->count != METRO_FLEXIBLE &&
                                 field->count > (size - field->offset) / sizeof(metro_handle)))
        return "goes past the type's size";
    return NULL;
}

static int check_layout(const metro_type *type)
{
    if (!type->name)
        return mtr_fail(EINVAL, "metro_type_create: the type has no name");
    if (!mtr_is_alignment(type->alignment) ||
        (type->field_count && type->alignment < _Alignof(metro_handle)))
        return mtr_fail(EINVAL,
                        "metro_type_create: the alignment of %s is not a power of two up to 1 GiB, "
                        "or is too small for a handle",
                        type->name);
    if (type->size > LARGEST_TYPE)
        return mtr_fail(EINVAL, "metro_type_create: %s is larger than any heap", type->name);
    if (type->field_count > METRO_MAX_FIELDS || (type->field_count && !type->fields))
        return mtr_fail(EINVAL, "metro_type_create: the fields of %s are NULL, or more than %d",
                        type->name, METRO_MAX_FIELDS);
    for (size_t i = 0, end = 0; i < type->field_count; i++) {
        const char *const fault = fault_in_field(&type->fields[i], end, type->size);
        if (fault)
            return mtr_fail(EINVAL, "metro_type_create: field %zu of %s %s", i, type->name, fault);
        end = mtr_field_end(&type->fields[i], SIZE_MAX);
    }
    return 0;
}

static size_t name_bytes(const char *name)
{
    return name ? strlen(name) + 1 : 0;
}

static const char *copy_name(char **space, const char *name)
{
    const char *const copy = name ? memcpy(*space, name, name_bytes(name)) : NULL;
    *space += name_bytes(name);
    return copy;
}

const metro_type *metro_type_create(const char *name, size_t size, size_t alignment,
                                    const metro_field *fields, size_t field_count)
{
    const metro_type given = {name, size, alignment, field_count, fields, MTR_TYPE_UNIQUE};
    if (check_layout(&given) != 0)
        return NULL;
    size_t bytes = sizeof(created_type) + field_count * sizeof *fields + name_bytes(name);
    for (size_t i = 0; i < field_count; i++)
        bytes += name_bytes(fields[i].name);
    created_type *const created = malloc(bytes);
    if (!created)
        return NULL;

    char *names = (char *)&created->fields[field_count];
    created->type = given;
    created->type.name = copy_name(&names, name);
    created->type.fields = created->fields;
    for (size_t i = 0; i < field_count; i++)
        created->fields[i] =
            (metro_field){fields[i].offset, fields[i].count, copy_name(&names, fields[i].name)};
    created->next = atomic_exchange(&created_types, created);
    return &created->type;
}
