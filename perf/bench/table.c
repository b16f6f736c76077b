#include "table.h"

#include "measure.h"

link *make_list(void)
{
    METRO_SCOPE;
    link *head = NULL;
    for (int i = 0; i < LIST_LENGTH; i++) {
        link *const added = metro_new(link);
        if (!added)
            give_up("an allocation failed");
        metro_set(added->next, head);
        head = added;
    }
    metro_return(head);
}

lists *make_table(double live_bytes)
{
    const size_t length = (size_t)(live_bytes / (LIST_BYTES + sizeof(metro_handle)));
    lists *const table = metro_new_array(lists, length);
    if (!table || !length)
        give_up("the table does not fit");
    for (size_t i = 0; i < length; i++) {
        METRO_SCOPE;
        metro_array_set(table, i, make_list());
    }
    return table;
}

void churn_once(lists *table, uint64_t *seed)
{
    METRO_SCOPE;
    const link *const list = make_list();
    if (next_random(seed) % 8 == 0)
        metro_array_set(table, next_random(seed) % metro_array_length(table), list);
}
