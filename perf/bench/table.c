#include "table.h"

#include "workloads/workload.h"

link *make_list(void)
{
    METRO_SCOPE;
    link *head = NULL;
    for (int i = 0; i < LIST_LENGTH; i++) {
        link *const added = needed(metro_new(link));
        metro_set(added->next, head);
        head = added;
    }
    metro_return(head);
}

static void release_list(link *it)
{
    while (MUST_FREE && it) {
        link *const next = metro_get(it->next);
        release(it);
        it = next;
    }
}

lists *make_table(double live_bytes)
{
    const size_t length = (size_t)(live_bytes / (LIST_BYTES + sizeof(link *)));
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
    link *dropped = make_list();
    if (next_random(seed) % 8 == 0) {
        const size_t index = next_random(seed) % metro_array_length(table);
        link *const list = dropped;
        dropped = MUST_FREE ? metro_array_get(table, index) : NULL;
        metro_array_set(table, index, list);
    }
    release_list(dropped);
}

void release_table(lists *table)
{
    for (size_t i = 0; MUST_FREE && i < metro_array_length(table); i++)
        release_list(metro_array_get(table, i));
    release(table);
}
