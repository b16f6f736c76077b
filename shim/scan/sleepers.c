/* /proc/PID/task/TID/sched tells when a thread last ran. Its clock is one for each CPU, and leaves
 * out interrupts and stolen time. So it is compared with the reader's own figure on that same CPU,
 * and a sleep can only seem shorter than it was: a wait may end late, but never early. */
#include "scan/sleepers.h"

#include "base/clock.h"
#include "base/counter.h"
#include "base/folder.h"
#include "base/rules.h"
#include "scan/resume.h"
#include "trace/sighting.h"

#include <sched.h>
#include <string.h>
#include <unistd.h>

/* "se.exec_start : MILLISECONDS.NANOSECONDS". 0 if the kernel does not say. */
static uint64_t last_ran_ns(uint32_t pid, uint32_t tid)
{
    static const char key[] = "\nse.exec_start ";
    mtr_line text;
    const char *at = mtr_proc_read(&text, pid, tid, "sched") ? strstr(text.text, key) : NULL;
    if (!at)
        return 0;
    at += strlen(key);
    at += strspn(at, " :");
    const uint64_t whole_ns = mtr_take_decimal(&at) * MTR_MS;
    return whole_ns + mtr_take_decimal(&at);
}

/* "NUMBER 0xARGUMENT ...", or "running", or "-1 ..." outside a call. */
static bool is_in_timed_call(uint32_t pid, uint32_t tid)
{
    mtr_line text;
    if (!mtr_proc_read(&text, pid, tid, "syscall") || text.text[0] < '0' || text.text[0] > '9')
        return false;
    const char *at = text.text;
    const uint64_t number = mtr_take_decimal(&at);
    uint64_t arguments[MTR_CALL_ARGUMENTS] = {0};
    for (size_t i = 0; i < MTR_CALL_ARGUMENTS && mtr_starts_with(at, "0x"); i++) {
        at += strlen("0x");
        arguments[i] = mtr_take_hex(&at);
    }
    return mtr_call_shape_of(number, arguments).kind != MTR_CALL_OTHER;
}

bool mtr_sleeper_note(mtr_sleeper *sleeper, uint32_t pid, uint32_t tid)
{
    if (!MTR_RULE(SLEEPS_ARE_DATED) || !is_in_timed_call(pid, tid))
        return false;
    const uint64_t ran_ns = last_ran_ns(pid, tid);
    mtr_sighting seen;
    if (!ran_ns || !mtr_sight_thread(pid, tid, &seen) || seen.state == 'R')
        return false;
    *sleeper = (mtr_sleeper){.tid = tid, .cpu = seen.cpu, .last_ran_ns = ran_ns};
    return true;
}

static bool move_to(int cpu)
{
    cpu_set_t only;
    CPU_ZERO(&only);
    CPU_SET((size_t)cpu, &only);
    return sched_setaffinity(0, sizeof only, &only) == 0;
}

static void date_those_on(uint16_t cpu, mtr_sleeper *all, size_t count)
{
    /* Asking for this thread's CPU time brings its figure up to date. */
    mtr_thread_cpu_ns();
    const uint64_t clock_ns = last_ran_ns((uint32_t)getpid(), 0);
    const uint64_t now_ns = mtr_now_ns();
    for (size_t i = 0; clock_ns && i < count; i++)
        if (all[i].cpu == cpu)
            all[i].since_ns = mtr_excess(now_ns, mtr_excess(clock_ns, all[i].last_ran_ns));
}

void mtr_sleepers_date(mtr_sleeper *all, size_t count)
{
    const int home = sched_getcpu();
    cpu_set_t allowed;
    if (!count || home < 0 || sched_getaffinity(0, sizeof allowed, &allowed) != 0)
        return;
    for (size_t i = 0; i < count; i++)
        if (!all[i].since_ns && move_to(all[i].cpu))
            date_those_on(all[i].cpu, all, count);
    move_to(home);
    sched_setaffinity(0, sizeof allowed, &allowed);
}

uint64_t mtr_sleeper_since(const mtr_sleeper *all, size_t count, uint32_t pid, uint32_t tid)
{
    for (size_t i = 0; i < count; i++)
        if (all[i].tid == tid)
            return last_ran_ns(pid, tid) == all[i].last_ran_ns ? all[i].since_ns : 0;
    return 0;
}
