/* Has a process that runs under the shim start its listener: see common/door.h. */
#ifndef MTR_TOOL_KNOCK_H
#define MTR_TOOL_KNOCK_H

#include <stdbool.h>
#include <stdint.h>

/* False if that thread cannot do it just now. Ends this process, with a message, if none can. */
bool mtr_knock(uint32_t pid, uint32_t tid);

#endif
