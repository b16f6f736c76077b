/* How much memory this process may use. */
#ifndef MTR_MACHINE_H
#define MTR_MACHINE_H

#include <stdint.h>

/* The least of physical memory and the limits of the process's cgroups, in bytes. */
uint64_t mtr_machine_memory(void);

/* The least memory limit of the cgroups that `membership_path` lists in the format of
 * /proc/self/cgroup, and of their ancestors, as mounted at `mount`. UINT64_MAX if there is none. */
uint64_t mtr_cgroup_memory(const char *membership_path, const char *mount);

#endif
