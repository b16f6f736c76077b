/* What /proc says of a thread. */
#ifndef MTR_SIGHTING_H
#define MTR_SIGHTING_H

#include <stdbool.h>
#include <stdint.h>

typedef struct mtr_sighting {
    char name[16]; /* padded with zeros */
    uint16_t cpu;  /* where it last ran */
    char state;    /* a letter, as in proc(5) */
} mtr_sighting;

/* `process` is 0 for the caller's own. False if the thread is gone, or /proc is. */
bool mtr_sight_thread(uint32_t process, uint32_t thread, mtr_sighting *seen);

#endif
