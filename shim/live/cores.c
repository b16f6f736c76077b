#include "live/cores.h"

#include "base/clock.h"
#include "base/counter.h"
#include "base/folder.h"

#include <fcntl.h>
#include <sched.h>
#include <string.h>
#include <unistd.h>

/* /proc/stat counts in these. */
#define TICK_NS (10 * MTR_MS)
#define FIRST_REVIEW_NS (3 * TICK_NS)
#define REVIEW_NS (10 * TICK_NS)

static cpu_set_t allowed;
static cpu_set_t idle;
static uint64_t idle_ticks[CPU_SETSIZE];
static uint64_t reviewed_ns; /* 0 before the first look */
static uint64_t due_ns;
static uint64_t least_ticks;

/* A core is no less free for the time that the helper has had it. */
static uint64_t own_cpu;
static uint64_t own_ticks;
static uint64_t own_ns;

/* "cpuN USER NICE SYSTEM IDLE ...", after the line for all of them. */
static bool take_line(const char *line)
{
    if (!mtr_starts_with(line, "cpu"))
        return false;
    line += strlen("cpu");
    if (*line == ' ')
        return true;
    const uint64_t cpu = mtr_take_decimal(&line);
    uint64_t ticks = 0;
    for (size_t field = 0; field < 4; field++)
        ticks = mtr_take_decimal(&line);
    if (cpu >= CPU_SETSIZE || !CPU_ISSET(cpu, &allowed))
        return true;
    if (ticks - idle_ticks[cpu] + (cpu == own_cpu ? own_ticks : 0) > least_ticks)
        CPU_SET(cpu, &idle);
    idle_ticks[cpu] = ticks;
    return true;
}

bool mtr_cores_begin(void)
{
    const bool has_choice =
        sched_getaffinity(0, sizeof allowed, &allowed) == 0 && CPU_COUNT(&allowed) > 1;
    reviewed_ns = 0;
    due_ns = has_choice ? 0 : MTR_NEVER;
    return has_choice;
}

void mtr_cores_review(uint64_t now_ns)
{
    if (now_ns < due_ns)
        return;
    CPU_ZERO(&idle);
    const uint64_t own_before_ns = own_ns;
    own_ns = mtr_thread_cpu_ns();
    own_ticks = mtr_excess(own_ns, own_before_ns) / TICK_NS;
    own_cpu = (uint64_t)sched_getcpu();
    least_ticks = (now_ns - reviewed_ns) / TICK_NS * 3 / 5;
    const int counts = open("/proc/stat", O_RDONLY);
    mtr_proc_lines(counts, take_line);
    close(counts);
    if (reviewed_ns)
        sched_setaffinity(0, sizeof idle, CPU_COUNT(&idle) ? &idle : &allowed);
    due_ns = now_ns + (reviewed_ns ? REVIEW_NS : FIRST_REVIEW_NS);
    reviewed_ns = now_ns;
}
