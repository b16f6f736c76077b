#include "languages/shared.h"

const metro_type *record_type_in_c(void)
{
    return metro_type_of(record);
}

item *new_item(long value)
{
    item *const made = metro_new(item);
    CHECK(made);
    made->value = value;
    return made;
}

long sum_in_c(const record *object, const items *array)
{
    METRO_SCOPE;
    return metro_get(object->grid[1][2])->value + metro_get(object->rest[4])->value +
           metro_to_int(metro_get(object->inner.anything)) + metro_array_get(array, 1)->value;
}

void call_from_c(void (*callback)(void))
{
    METRO_SCOPE;
    new_item(1);
    {
        METRO_SCOPE;
        new_item(2);
        METRO_BORROW;
        callback();
    }
}

uint64_t survivors(void)
{
    struct metro_stats now;
    metro_collect();
    metro_stats(&now, sizeof now);
    return now.live_objects;
}
