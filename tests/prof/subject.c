/* subject MIB [NAME]: a program to trace. It keeps about 1 MiB, allocates MIB in all, and misses a
 * deadline in metro_collect. NAME is for its thread, its mark and that deadline. */
#include <metro.h>

#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>

#define KEPT 8192U

typedef struct item {
    char bytes[120];
} item;
METRO_TYPE(item);
METRO_HANDLE_ARRAY(shelf, item);

int main(int argc, char **argv)
{
    const char *const name = argc > 2 ? argv[2] : "subject";
    prctl(PR_SET_NAME, name);
    if (argc < 2 || metro_init(NULL) != 0)
        return 3;
    METRO_SCOPE;
    shelf *const kept = metro_new_array(shelf, KEPT);
    metro_trace_mark(name);
    for (size_t i = 0, count = strtoul(argv[1], NULL, 10) * KEPT; i < count; i++) {
        METRO_SCOPE;
        const item *const added = metro_new(item);
        if (!kept || !added)
            return 4;
        metro_array_set(kept, i % KEPT, added);
    }
    const uint64_t start = metro_now();
    metro_collect();
    metro_trace_deadline(name, start, start);
    metro_trace_deadline("met", start, UINT64_MAX);
    puts("done");
    return 0;
}
