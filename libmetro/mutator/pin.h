/* Pins. A span with a pinned object has a count for each of its blocks, in an object of its own.
 * The span's `pins` word has that object's place and the sum of the counts, so the collector can
 * take the counts away while the sum is zero, and nobody waits.
 *
 * To the collector a pin is one more held pointer, with the same barrier. */
#ifndef MTR_PIN_H
#define MTR_PIN_H

#include "heap/object.h"

typedef _Atomic uint32_t mtr_pin_count;

/* Collector only: the counts of a span in pin_spans. NULL if it has no pin, and is now out of that
 * set. */
const mtr_pin_count *mtr_pins_of(mtr_span *span);

/* Inside a section. */
bool mtr_is_pinned(mtr_block block);

/* Collector only: the span is dead. */
void mtr_pins_drop(mtr_span *span);

#endif
