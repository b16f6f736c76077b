/* An account of the pauses in a sliding window of time, in fixed space.
 *
 * A window that ends in a pause only gets worse until the pause ends. So to bound every window, it
 * is enough to bound those that end where a pause does. */
#ifndef MTR_WINDOW_H
#define MTR_WINDOW_H

#include <stdint.h>

#define MTR_WINDOW_ENTRIES 128U

/* One pause; or several that began within a 124th of the window. */
typedef struct mtr_pause {
    uint64_t start_ns;
    uint64_t end_ns;
    uint64_t busy_ns;
} mtr_pause;

/* Empty when zeroed. */
typedef struct mtr_window {
    uint64_t length_ns;
    uint64_t busy_ns; /* the sum over the entries */
    uint32_t oldest;
    uint32_t count;
    mtr_pause entries[MTR_WINDOW_ENTRIES];
} mtr_window;

/* Records a pause, and returns the share of the window ending with it that was left. */
double mtr_window_add(mtr_window *window, uint64_t length_ns, uint64_t start_ns, uint64_t end_ns);

/* When a pause of `pause_ns` may start, if no window is to have more than `budget_ns` of them. */
uint64_t mtr_window_earliest(const mtr_window *window, uint64_t pause_ns, uint64_t budget_ns);

#endif
