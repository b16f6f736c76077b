/* The sample program of the API. It must build without a warning, exactly as it stands. */
/* clang-format off */
#include <metro.h>
#include <string.h>

typedef struct node node;
struct node {
    METRO_HANDLE(node) next;
    METRO_HANDLE(node) kids[2];
    METRO_HANDLE(char) name;
    long value;
};
METRO_TYPE(node, next, kids, name);     /* registers the fields that hold handles */

static METRO_HANDLE(node) list;

static node *make(const char *name, long value)
{
    METRO_SCOPE;                        /* holds what follows, to the closing brace */
    node *n = metro_new(node);
    char *copy = metro_new_bytes(strlen(name) + 1);
    if (!n || !copy)
        return NULL;
    metro_set(n->name, strcpy(copy, name));
    n->value = value;
    metro_return(n);                    /* hands n to the caller's scope */
}

static long total(void)
{
    METRO_SCOPE;
    long sum = 0;
    for (node *n = metro_get(list); n; n = metro_keep(metro_get(n->next)))
        sum += n->value;
    return sum;
}

int main(void)
{
    if (metro_init(NULL) != 0 || metro_root_add(&list) != 0)
        return 1;
    for (long i = 1; i <= 100; i++) {
        METRO_SCOPE;
        node *n = make("item", i);
        if (!n)
            return 1;
        metro_set(n->next, metro_get(list));
        metro_set(list, n);
    }
    return total() != 5050;
}
/* clang-format on */
