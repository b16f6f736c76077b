#include "soak/items.h"

#include <string.h>

/* Each property takes bits of its own from the id's hash. */
typedef struct recipe {
    size_t size;
    unsigned char fill;
    bool has_child;
    bool is_weak_too;
    bool is_hashed;
    unsigned extra_kind;
} recipe;

static const char constants[] = "data outside the heap";

uint64_t next_id(uint64_t id)
{
    return tap_random(&id);
}

static recipe recipe_for(uint64_t id)
{
    const uint64_t bits = next_id(id);
    const size_t most = bits % 64 ? 100 : 5000;
    return (recipe){.size = 1 + (bits >> 8 & 0xffff) % most,
                    .fill = (unsigned char)(bits >> 24 | 1),
                    .has_child = bits >> 32 & 1,
                    .is_weak_too = (bits >> 33 & 3) == 0,
                    .is_hashed = (bits >> 35 & 3) == 0,
                    .extra_kind = bits >> 37 & 3};
}

static const void *extra_for(uint64_t id, const item *child)
{
    switch (recipe_for(id).extra_kind) {
    case 0:
        return metro_from_int((int64_t)id >> 2);
    case 1:
        return &constants[id % sizeof constants];
    case 2:
        return child ? child->data : NULL;
    default:
        return NULL;
    }
}

/* NOLINTNEXTLINE(misc-no-recursion) */
item *try_item(uint64_t id)
{
    METRO_SCOPE;
    const recipe plan = recipe_for(id);
    item *const child = plan.has_child ? try_item(next_id(id)) : NULL;
    item *const made = metro_new_flex(item, data, plan.size);
    if (!made || (plan.has_child && !child) ||
        (plan.is_weak_too && metro_weak_set(made->weak_child, child) != 0))
        return NULL;
    CHECK(!made->id && !made->data[plan.size - 1] && !metro_get(made->link));
    made->id = id;
    made->hash = plan.is_hashed ? metro_hash(made) : 0;
    memset(made->data, plan.fill, plan.size);
    metro_set(made->child, child);
    metro_set(made->extra, extra_for(id, child));
    metro_return(made);
}

item *make_item(uint64_t id)
{
    item *const made = try_item(id);
    CHECK(made);
    return made;
}

/* NOLINTNEXTLINE(misc-no-recursion) */
void check_item(const item *object, uint64_t id)
{
    METRO_SCOPE;
    const recipe plan = recipe_for(id);
    CHECK(object && metro_cast(item, object));
    CHECK_CMP(object->id, ==, id);
    CHECK_CMP(metro_flex_length(object, data), ==, plan.size);
    CHECK(object->data[0] == plan.fill && !memcmp(object->data, object->data + 1, plan.size - 1));
    CHECK(!object->hash || object->hash == metro_hash(object));

    const item *const child = metro_get(object->child);
    CHECK(metro_get(object->extra) == extra_for(id, child));
    CHECK(metro_weak_get(object->weak_child) == (plan.is_weak_too ? child : NULL));
    if (plan.has_child)
        check_item(child, next_id(id));
    else
        CHECK(!child);
}

uint64_t checked_id(const item *object)
{
    CHECK(object);
    check_item(object, object->id);
    return object->id;
}
