#include <metro.h>
#include <stdio.h>

typedef struct node {
    METRO_HANDLE(struct node) next;
    int value;
} node;
METRO_TYPE(node, next); /* names the fields that hold handles */

static METRO_HANDLE(node) list;

int main(void)
{
    if (metro_root_add(&list) != 0) /* what a root leads to stays alive */
        return 1;
    for (int i = 1; i <= 1000000; i++) {
        METRO_SCOPE; /* holds n until the closing brace */
        node *n = metro_new(node);
        if (!n)
            return 1;
        n->value = i;
        if (i % 250000 == 0) { /* keep four nodes; the collector frees the rest */
            metro_set(n->next, metro_get(list));
            metro_set(list, n);
        }
    }
    for (node *n = metro_get(list); n; n = metro_get(n->next))
        printf("%d -> ", n->value);
    puts("end");
}
