#include "base/fence.h"

#include "base/rules.h"

#include <linux/membarrier.h>
#include <sys/syscall.h>
#include <unistd.h>

bool mtr_fence_register(void)
{
    return syscall(SYS_membarrier, MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED, 0, 0) == 0 &&
           mtr_fence_all_threads();
}

bool mtr_fence_all_threads(void)
{
    MTR_RACE_POINT(MEMBARRIER);
    return syscall(SYS_membarrier, MEMBARRIER_CMD_PRIVATE_EXPEDITED, 0, 0) == 0;
}
