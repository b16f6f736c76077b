/* For libFuzzer: any METRO_CONF is either refused, or gives options that are themselves valid. */
#include "base/options.h"

#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *const text = strndup((const char *)data, size);
    metro_config first;
    metro_config second;
    if (mtr_options_resolve(&first, NULL, text) == 0) {
        if (first.quantum > first.window || !(first.utilization >= 0.01) ||
            (first.trace && (!*first.trace || !strstr(text, first.trace))))
            abort();
        /* Defaults that follow other options may lie outside the range that a user may give. */
        first.window = first.work_traced = first.work_allocated = 0;
        if (mtr_options_resolve(&second, &first, NULL) != 0 ||
            second.heap_limit != first.heap_limit)
            abort();
    }
    free(text);
    return 0;
}
