#include "base/window.h"

#include "base/counter.h"

static uint32_t place_of(const mtr_window *window, uint32_t age)
{
    return (window->oldest + age) % MTR_WINDOW_ENTRIES;
}

static double density(const mtr_pause *pause)
{
    return (double)pause->busy_ns / (double)(pause->end_ns - pause->start_ns);
}

static void forget_before(mtr_window *window, uint64_t time_ns)
{
    while (window->count && (window->entries[window->oldest].end_ns <= time_ns ||
                             window->count == MTR_WINDOW_ENTRIES)) {
        window->busy_ns -= window->entries[window->oldest].busy_ns;
        window->oldest = place_of(window, 1);
        window->count--;
    }
}

double mtr_window_add(mtr_window *window, uint64_t length_ns, uint64_t start_ns, uint64_t end_ns)
{
    if (window->length_ns != length_ns)
        *window = (mtr_window){.length_ns = length_ns};
    mtr_pause *const last = &window->entries[place_of(window, window->count - 1)];
    if (window->count)
        start_ns = mtr_max(start_ns, last->end_ns);
    end_ns = mtr_max(end_ns, start_ns + 1);
    const uint64_t from_ns = mtr_excess(end_ns, length_ns);
    forget_before(window, from_ns);

    const uint64_t grain_ns = length_ns / (MTR_WINDOW_ENTRIES - 4);
    if (window->count && start_ns - last->start_ns < grain_ns) {
        last->end_ns = end_ns;
        last->busy_ns += end_ns - start_ns;
    } else {
        window->entries[place_of(window, window->count++)] =
            (mtr_pause){start_ns, end_ns, end_ns - start_ns};
    }
    window->busy_ns += end_ns - start_ns;

    const mtr_pause *const first = &window->entries[window->oldest];
    const double outside_ns = (double)mtr_excess(from_ns, first->start_ns) * density(first);
    return mtr_clamp(1 - ((double)window->busy_ns - outside_ns) / (double)length_ns, 0, 1);
}

uint64_t mtr_window_earliest(const mtr_window *window, uint64_t pause_ns, uint64_t budget_ns)
{
    /* The window must start late enough to leave this much of the past out. */
    uint64_t to_leave_ns = mtr_excess(window->busy_ns, mtr_excess(budget_ns, pause_ns));
    for (uint32_t age = 0; to_leave_ns && age < window->count; age++) {
        const mtr_pause *const pause = &window->entries[place_of(window, age)];
        /* Of several pauses in one entry, assume the worst: that they all come at its end. */
        if (to_leave_ns <= pause->busy_ns)
            return mtr_excess(pause->end_ns - pause->busy_ns + to_leave_ns + window->length_ns,
                              pause_ns);
        to_leave_ns -= pause->busy_ns;
    }
    return 0;
}
