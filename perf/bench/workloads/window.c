/* window [KEPT [PUSHES]]: a message bus that keeps its last messages, of 1 KiB each, and drops the
 * oldest for each new one. It times every push, and reports the longest. */
#include "workload.h"

#include <stdio.h>
#include <string.h>

#define MESSAGE_BYTES 1024

METRO_HANDLE_ARRAY(messages, unsigned char);

/* Returns the last byte of the message that it drops. */
static uint64_t push(messages *window, size_t slot, uint64_t number)
{
    METRO_SCOPE;
    unsigned char *const added = needed(metro_new_bytes(MESSAGE_BYTES));
    memset(added, (int)(number % 251), MESSAGE_BYTES);
    unsigned char *const dropped = metro_array_get(window, slot);
    const uint64_t last_byte = dropped ? dropped[MESSAGE_BYTES - 1] : 0;
    release(dropped);
    metro_array_set(window, slot, added);
    return last_byte;
}

int main(int argc, char **argv)
{
    const size_t kept = (size_t)argument(argc, argv, 1, 200000);
    const uint64_t pushes = (uint64_t)argument(argc, argv, 2, 1000000);
    if (!kept)
        give_up("the window must keep a message");
    const stopwatch watch = stopwatch_start();
    METRO_SCOPE;
    messages *const window = needed(metro_new_array(messages, kept));
    uint64_t check = 0;
    uint64_t longest_ns = 0;
    uint64_t last_ns = now_ns();
    for (uint64_t number = 0; number < pushes; number++) {
        check = digest(check, push(window, number % kept, number));
        const uint64_t end_ns = now_ns();
        longest_ns = end_ns - last_ns > longest_ns ? end_ns - last_ns : longest_ns;
        last_ns = end_ns;
    }
    printf("longest=%.1f ", (double)longest_ns / 1e3);
    report_run(watch, check);
    for (size_t slot = 0; MUST_FREE && slot < kept; slot++)
        release(metro_array_get(window, slot));
    release(window);
    return 0;
}
