/* How metro-leaks --check talks to a process. The asker connects to the abstract socket that a
 * thread's name gives, and sends nothing. It gets the report, a zero byte, and one of
 * MTR_REPORTED_*. */
#ifndef MTR_REQUEST_H
#define MTR_REQUEST_H

#include "common/findings.h"

#define MTR_LISTENER_PREFIX "leaks@"

#endif
