/* A wake-up that takes no lock, so whoever raises it never waits for a sleeper.
 *
 * To wait for a condition: take the count, test the condition, and wait on that count. */
#ifndef MTR_EVENT_H
#define MTR_EVENT_H

#include <stdatomic.h>
#include <stdint.h>

typedef struct mtr_event {
    _Atomic uint32_t count;
    _Atomic uint32_t sleepers;
} mtr_event;

uint32_t mtr_event_count(const mtr_event *event);

/* Returns once the count is no longer `seen`, at the absolute deadline, or spuriously. */
void mtr_event_wait(mtr_event *event, uint32_t seen, uint64_t deadline_ns);

/* Makes a system call only if someone sleeps. */
void mtr_event_raise(mtr_event *event);

/* Makes the calling thread's timed waits end on time. Unless `run_ns` is 0, also asks that it may
 * take a busy core at once, for runs of about that length. */
void mtr_ask_for_prompt_wake_ups(uint64_t run_ns);

#endif
